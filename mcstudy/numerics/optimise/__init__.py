"""Searches for a maximum, on a block of samples."""
