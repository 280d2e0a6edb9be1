"""Many bounds from one dense simplex tableau."""
