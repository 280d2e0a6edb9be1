"""Forwards to `study`, for the benchmarks."""

from pyomo_bilincut.study.measures import shifted_geometric_mean

__all__ = ["shifted_geometric_mean"]
