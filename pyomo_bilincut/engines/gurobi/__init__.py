"""Gurobi: its engine, its licence, and the guards against its faults."""
