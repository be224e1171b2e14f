"""Censoring schemes: a family in, a block of samples out."""
