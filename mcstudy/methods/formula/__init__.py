"""The method `formula`: its keys, and the other methods that it may read."""
