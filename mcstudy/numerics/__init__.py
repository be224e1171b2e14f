"""The kernel compiler, vector math, random streams and the optimiser."""
