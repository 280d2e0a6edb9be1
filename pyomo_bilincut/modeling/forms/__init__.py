"""Pyomo out: from cuts to a block."""
