"""Forwards to `study`, for the benchmarks."""

from pyomo_bilincut.study.runs import warm_up

__all__ = ["warm_up"]
