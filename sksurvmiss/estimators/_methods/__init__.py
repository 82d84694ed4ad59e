"""Public methods that several estimators have."""
