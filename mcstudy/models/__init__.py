"""Populations, covariates and estimands."""
