"""Methods that rest on the exact theory of the exponential distribution."""
