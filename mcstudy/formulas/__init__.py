"""Checked reading of a table's keys, whose numbers may be formulas."""
