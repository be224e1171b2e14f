"""Lifetimes from users' files and values."""
