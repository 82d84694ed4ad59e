"""Simulation studies. Each maps a seed to the rows of one replication."""
