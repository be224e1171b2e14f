"""From a formula to a compiled distribution."""
