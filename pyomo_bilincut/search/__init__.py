"""The root loop, and the tree."""
