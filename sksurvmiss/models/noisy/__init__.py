"""The Cox model for covariates with an added error."""
