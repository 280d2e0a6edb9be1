"""Separators: rows and a point in, violated cuts out."""
