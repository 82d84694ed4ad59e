"""Additive hazards with constant and time-varying effects."""
