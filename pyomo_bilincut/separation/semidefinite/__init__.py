"""Semidefinite cuts: sums of squares that hold whatever the variables are."""
