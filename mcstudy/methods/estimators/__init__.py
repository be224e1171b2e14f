"""Point estimators: samples in, parameters out."""
