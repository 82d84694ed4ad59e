"""Proportional hazards for each cause."""
