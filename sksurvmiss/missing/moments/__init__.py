"""Unmeasured covariates as augmented moments."""
