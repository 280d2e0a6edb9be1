"""Bounds, cuts and solutions from the blocks of a model: its periods, scenarios or sites."""
