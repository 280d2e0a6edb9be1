"""Clarabel, the conic solver that proves the bound of a convex model."""
