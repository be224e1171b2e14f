"""The kinds of observation, and the objectives built from them."""
