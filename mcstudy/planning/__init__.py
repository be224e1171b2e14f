"""Planning a life test: the choice of a scheme by its expected information and its costs."""
