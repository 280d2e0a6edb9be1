"""Cuts from the convex hull of one row, or of the sum of two."""
