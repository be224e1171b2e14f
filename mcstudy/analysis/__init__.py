"""Summaries, goodness of fit and comparison with printed figures."""
