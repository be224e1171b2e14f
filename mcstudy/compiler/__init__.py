"""Expressions to vector machine code, and its cache."""
