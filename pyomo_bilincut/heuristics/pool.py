"""The best feasible point known. Every point is checked here before it counts."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.lone_pairs import LonePairs
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.tolerances import OWN_FEASIBILITY_TOLERANCE
from pyomo_bilincut.model.model import Model
from pyomo_bilincut.model.nonlinear import NonlinearProgram, nonlinear_program

# Smaller gains, relative, are the same local minimum again.
LEAST_IMPROVEMENT = 1e-5
# No row can be met more closely than this share of its terms, which tells from terms of 2e8 on.
LAST_DIGITS = 5e-16


def is_feasible(program: NonlinearProgram, point: Floats) -> bool:
    rows, columns = program.rows, program.columns_at(point)
    if not np.isfinite(columns).all():
        return False
    activity = rows.activity(columns)
    excess = np.maximum(rows.lower - activity, activity - rows.upper)
    # A small row is held to its own size, or a point could pass by being near zero.
    size = rows.magnitude(np.abs(columns) + 1e-3)
    allowed = np.maximum(OWN_FEASIBILITY_TOLERANCE * np.minimum(size, 1.0), LAST_DIGITS * size)
    return bool(
        (excess <= allowed).all()
        and ((program.lower <= point) & (point <= program.upper)).all()
        and (point == np.round(point))[program.integer].all()
    )


class PointPool:
    def __init__(
        self, program: QuadraticProgram, gap: float, written: NonlinearProgram | None = None
    ) -> None:
        """Where the program is a factorable form, points are sought in the model as `written`."""
        self.program, self._gap = program, gap
        self.written = written or nonlinear_program(Model(program))
        self._pairs = LonePairs.of(program)
        self.point: Floats | None = None
        self.value = math.inf
        self.improvements = 0
        # What each heuristic keeps between its calls, under its name.
        self.memory: dict[str, Any] = {}

    @property
    def pruning_bound(self) -> float:
        """The bound that closes the gap."""
        return math.inf if self.point is None else self.value - self._gap * abs(self.value)

    def adopt(self, point: Floats) -> None:
        """Take a point that the caller has checked, if it is the best yet."""
        # Only on the pairs' paths is it sure to stay in a box that has shrunk.
        point = self._pairs.cheapest(point)
        if (value := self.program.objective_at(point)) < self.value:
            self.point, self.value = point, value

    def offer(self, point: Floats | None) -> bool:
        """Keep the point if it is feasible and the best yet. Returns whether it is plainly so."""
        if point is None:
            return False
        point, before = self._pairs.cheapest(point[: self.written.size]), self.value
        if not (self.written.objective_at(point) < before and is_feasible(self.written, point)):
            return False
        self._keep(point)
        is_plain = self.value < before - LEAST_IMPROVEMENT * abs(self.value)
        self.improvements += is_plain
        return is_plain

    def _keep(self, point: Floats) -> None:
        self.adopt(point)
