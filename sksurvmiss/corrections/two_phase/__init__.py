"""Covariates that were measured only in a sample of the cohort."""
