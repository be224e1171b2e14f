"""Estimators, intervals, regions and tests: a block of samples in, estimates out."""
