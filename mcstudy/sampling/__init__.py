"""A model in, a block of samples out."""
