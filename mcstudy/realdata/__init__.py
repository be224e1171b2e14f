"""Real lifetimes: reading them and fitting them."""
