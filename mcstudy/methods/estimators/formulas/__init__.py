"""Estimators written as formulas over the sample: in closed form, or as a minimum."""
