"""Propagators: a box in, a smaller box out."""
