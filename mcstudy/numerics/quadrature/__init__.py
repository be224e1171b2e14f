"""Quadrature of a density in up to three variables: its grid, integrals and quantiles."""
