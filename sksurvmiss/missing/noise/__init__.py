"""Noisy covariates as later stages are to see them."""
