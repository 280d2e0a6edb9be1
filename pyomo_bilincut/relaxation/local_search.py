"""A good feasible point of a continuous program, by a sequence of LPs.

Each step replaces the products by their tangent planes, within a trust region, and charges for
broken rows. Unlike fixing one side of the products, it moves both factors at once and handles
squares, so it ends at a local minimum.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.relaxation.box import Box
from pyomo_bilincut.relaxation.lp import LinearProgram
from pyomo_bilincut.relaxation.program import QuadraticProgram
from pyomo_bilincut.relaxation.system import System

MAX_STEPS = 40
FIRST_RADIUS, LAST_RADIUS = 0.3, 1e-6
# The charge for breaking a row, with rows and costs scaled to 1.
FIRST_PENALTY, LAST_PENALTY = 10.0, 1e5
# A tenth of what solvers allow, so that they accept the point.
FEASIBILITY_TOLERANCE = 1e-7
# A step that promises less than this share of the objective is the last.
LEAST_PROMISE = 1e-6


def is_feasible(program: QuadraticProgram, point: Floats) -> bool:
    activity = program.rows.activity(program.columns_at(point))
    excess = np.maximum(program.rows.lower - activity, activity - program.rows.upper)
    return bool(excess.max(initial=0.0) <= FEASIBILITY_TOLERANCE)


class LocalSearch:
    def __init__(self, program: QuadraticProgram, box: Box) -> None:
        self._program, self._box = program, box
        self._rows = box.to_unit.apply(System.of(program)).normalised()
        cost = program.cost @ box.to_unit.matrix
        self._cost = cost / (np.abs(cost).max() or 1.0)
        self._last: LinearProgram | None = None
        count, size = len(self._rows), program.size
        # Two slack columns for each row follow the step's columns.
        self._slacks = sparse.hstack([sparse.eye_array(count), -sparse.eye_array(count)], "csr")
        self._jacobian = (
            np.concatenate([np.arange(size), program.products.ravel()]),
            np.concatenate([np.arange(size), size + 2 * np.arange(len(program.products) + 1)]),
        )

    def _measure(self, point: Floats) -> tuple[float, float]:
        """The objective, and the sum by which rows are broken."""
        columns, rows = self._program.columns_at(point), self._rows
        activity = rows.matrix @ columns
        broken = np.maximum(np.maximum(rows.lower - activity, activity - rows.upper), 0.0)
        return float(self._cost @ columns), float(broken.sum())

    def _step(
        self, point: Floats, radius: float, penalty: float, deadline: float
    ) -> tuple[Floats, float] | None:
        """The best step of the linearised program, and the objective plus penalty that it promises."""
        program, rows, size = self._program, self._rows, len(point)
        slopes = np.concatenate([np.ones(size), point[program.products[:, ::-1]].ravel()])
        jacobian = sparse.csr_array((slopes, *self._jacobian), shape=(len(self._cost), size))
        columns, slacks = program.columns_at(point), self._slacks.shape[1]
        activity = rows.matrix @ columns
        matrix = sparse.hstack([rows.matrix @ jacobian, self._slacks], "csr")
        lower, upper = (end[:size] - point for end in self._box.unit_ranges)
        reach = radius * np.where(self._box.bounded, 1.0, np.inf)
        lp = LinearProgram(
            System(matrix, rows.lower - activity, rows.upper - activity),
            np.append(np.maximum(lower, -reach), np.zeros(slacks)),
            np.append(np.minimum(upper, reach), np.full(slacks, np.inf)),
        )
        if self._last is not None:
            lp.start_from(self._last)
        self._last = lp
        cost = np.append(self._cost @ jacobian, np.full(slacks, penalty))
        solution = lp.solve(cost, deadline)
        if solution is None:
            return None
        return solution.point[:size], float(self._cost @ columns + cost @ solution.point)

    def descend(self, start: Floats, deadline: float) -> Floats | None:
        """The last feasible point on the way down from `start`. Both are in the model's units."""
        box, best = self._box, None
        point = (box.to_model.matrix @ self._program.columns_at(start) + box.to_model.constant)[
            : len(start)
        ]
        radius, penalty = FIRST_RADIUS, FIRST_PENALTY
        for _ in range(MAX_STEPS):
            objective, broken = self._measure(point)
            merit = objective + penalty * broken
            found = self._step(point, radius, penalty, deadline)
            if found is None:
                break
            step, promise = found[0], merit - found[1]
            new_objective, new_broken = self._measure(point + step)
            gain = merit - new_objective - penalty * new_broken
            if gain > 0:
                point = point + step
            if gain < 0.25 * promise:
                radius = 0.4 * min(radius, np.abs(step[box.bounded]).max(initial=0.0))
            feasible = is_feasible(self._program, box.model_point(point))
            if feasible:
                best = box.model_point(point)
            if radius < LAST_RADIUS or promise < LEAST_PROMISE * max(abs(objective), 1.0):
                if feasible or penalty >= LAST_PENALTY:
                    break
                radius, penalty = max(radius, 0.01), 10.0 * penalty
        return best
