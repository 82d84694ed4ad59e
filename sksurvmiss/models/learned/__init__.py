"""Any classifier or survival learner as a model of the hazards."""
