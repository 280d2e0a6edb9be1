"""Lifted bilinear cuts for Pyomo."""

from pyomo_bilincut.errors import BilincutError

__all__ = ["BilincutError"]
