"""Rewrites that keep the feasible set."""
