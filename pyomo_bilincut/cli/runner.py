"""Forwards to `study`, for the benchmarks."""

from pyomo_bilincut.study.runner import Failure, run_all

__all__ = ["Failure", "run_all"]
