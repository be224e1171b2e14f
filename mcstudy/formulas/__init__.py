"""Users' formulas: parsing, stable rewriting and inversion."""
