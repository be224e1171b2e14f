"""Fits of groups, causes, covariates and steps of stress to real data."""
