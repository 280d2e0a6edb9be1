"""Heuristics that look for feasible points, and the pool that checks them."""
