"""Corrections of an estimator's bias."""
