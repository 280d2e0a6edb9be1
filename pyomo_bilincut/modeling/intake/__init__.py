"""Pyomo in: from a model to arrays."""
