"""Multiple imputation of covariates, compatible with the survival model."""
