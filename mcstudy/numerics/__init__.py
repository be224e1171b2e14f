"""Random streams, roots, linear algebra and searches."""
