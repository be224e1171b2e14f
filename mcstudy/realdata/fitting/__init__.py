"""Fits of real data, by the same methods as the studies."""
