"""Tests, goodness of fit and the choice among families."""
