"""Pyomo in and Pyomo out."""
