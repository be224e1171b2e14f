"""Reads the models and samples of groups, causes and covariates."""
