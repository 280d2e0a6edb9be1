"""Convex sets kept whole: convex rows, and the cones of 2 by 2 minors."""
