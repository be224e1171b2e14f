"""Expressions: parsing, stable rewriting and derivatives."""
