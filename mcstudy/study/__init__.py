"""The study file, and its expansion into cells."""
