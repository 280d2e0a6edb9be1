"""Changes of a problem, one after another, and the way of a point through them."""

from __future__ import annotations

from typing import Protocol

from pyomo_bilincut.arrays import Floats


class Reduction(Protocol):
    def apply(self, point: Floats) -> Floats | None:
        """A point in the terms of the changed problem, or None if it has no value there."""

    def invert(self, point: Floats) -> Floats:
        """A point of the changed problem in the terms of the one before."""


class Chain:
    """With no reduction, points stay as they are."""

    def __init__(self, *reductions: Reduction | None) -> None:
        self._reductions = [each for each in reductions if each is not None]

    def apply(self, point: Floats | None) -> Floats | None:
        for reduction in self._reductions:
            point = None if point is None else reduction.apply(point)
        return point

    def invert(self, point: Floats) -> Floats:
        for reduction in reversed(self._reductions):
            point = reduction.invert(point)
        return point
