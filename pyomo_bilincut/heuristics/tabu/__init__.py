"""Tabu search and annealing, for a quadratic objective over integers in linear rows."""
