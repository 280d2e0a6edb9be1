"""Lifted bilinear cover cuts."""
