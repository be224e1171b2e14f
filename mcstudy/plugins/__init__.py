"""Users' own methods, schemes, measures and generators."""
