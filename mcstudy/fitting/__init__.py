"""Fits of real data, by the same kernels as the studies."""
