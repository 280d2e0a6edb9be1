"""Bounds, rescaling, the LP, the cut pool and the loop."""
