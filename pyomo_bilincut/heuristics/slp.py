"""A good feasible point of a continuous program, by a sequence of LPs.

Each step replaces the products by their tangent planes, limits each variable's move, and charges
for broken rows. Unlike fixing one side of the products, it moves both factors at once and handles
squares, so it ends at a local minimum.
"""

from __future__ import annotations

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.heuristics.pool import is_feasible
from pyomo_bilincut.relaxation.lp import LinearProgram

MAX_STEPS = 60
# Each variable has its own limit on a step, which shrinks when the variable turns back.
WIDEST_STEP, SHRINK, GROW = 0.3, 0.4, 1.3
# The charge for breaking a row, with rows and costs scaled to 1.
PENALTY = 1e4
# A product has no slope where both factors are 0. So a descent starts this share of the way to
# the box's centre, and the variables of a row that stays broken move that way too.
FIRST_NUDGE, LATER_NUDGE = 0.1, 0.5
# A row is stuck if a step leaves this share of its breach.
STUCK_SHARE = 0.7
LP_TOLERANCE = 1e-9
# A step that changes the objective by less than this share of it is the last.
LEAST_CHANGE = 1e-6
# A descent is given up when this many steps like the last would not beat the best point.
HOPE = 4.0


class _Linearisation:
    """The rows' Jacobian, and two slack columns for each row. Its pattern never changes."""

    def __init__(self, rows: Rows, program: QuadraticProgram) -> None:
        size, count = program.size, len(rows)
        self._shape = count, size + 2 * count
        # A variable is a product with the constant 1, which has the index -1.
        singles = np.column_stack([np.arange(size), np.full(size, -1)])
        factors = np.concatenate([singles, program.products])[rows.columns]
        moved = factors.ravel() >= 0
        row = np.append(np.repeat(rows.row_of_entry, 2)[moved], np.repeat(np.arange(count), 2))
        column = np.append(factors.ravel()[moved], np.arange(size, self._shape[1]))
        self._values = np.append(np.repeat(rows.values, 2)[moved], np.tile([1, -1], count))
        self._partners = np.append(factors[:, ::-1].ravel()[moved], np.full(2 * count, -1))
        keys, self._slots = np.unique(row * self._shape[1] + column, return_inverse=True)
        starts = np.searchsorted(keys, self._shape[1] * np.arange(count + 1))
        self._pattern = starts, keys % self._shape[1]

    def at(self, point: Floats, lower: Floats, upper: Floats) -> Rows:
        values = np.bincount(self._slots, self._values * np.append(point, 1.0)[self._partners])
        return Rows(*self._pattern, values.astype(float), lower, upper)


class LocalSearch:
    def __init__(self, program: QuadraticProgram, box: Box) -> None:
        self._program, self._box = program, box
        self._rows = box.to_unit.apply(program.rows).normalised()
        cost = box.to_unit.new_cost(program.cost)
        self._cost = cost / (np.abs(cost).max() or 1.0)
        self._linearisation = _Linearisation(self._rows, program)
        self._lp: LinearProgram | None = None

    @property
    def work(self) -> float:
        return 0.0 if self._lp is None else self._lp.work

    def _objective(self, point: Floats) -> float:
        return float(self._cost @ self._program.columns_at(point))

    def _nudged(self, point: Floats, share: Floats | float) -> Floats:
        return point + share * self._box.bounded * (0.5 - point)

    def _variables_of(self, rows: Bools) -> Bools:
        used = np.zeros(len(self._cost), bool)
        used[self._rows.columns[rows[self._rows.row_of_entry]]] = True
        used[self._program.products[used[self._program.size :]]] = True
        return used[: self._program.size]

    def _step(self, point: Floats, limit: Floats, deadline: float) -> tuple[Floats, Bools] | None:
        """The linearised program's best step, and the rows that are stuck."""
        products, rows, size = self._program.products, self._rows, len(point)
        activity, slacks = rows.activity(self._program.columns_at(point)), 2 * len(rows)
        linear = self._linearisation.at(point, rows.lower - activity, rows.upper - activity)
        lower, upper = (end[:size] - point for end in self._box.unit_ranges)
        limit = np.where(self._box.bounded, limit, np.inf)
        lower = np.append(np.maximum(lower, -limit), np.zeros(slacks))
        upper = np.append(np.minimum(upper, limit), np.full(slacks, np.inf))
        if self._lp is None:
            self._lp = LinearProgram(linear, lower, upper, tolerance=LP_TOLERANCE)
        else:
            self._lp.replace(linear, lower, upper)
        slopes = self._cost[size:, None] * point[products[:, ::-1]]
        gradient = self._cost[:size] + np.bincount(products.ravel(), slopes.ravel(), size)
        solution = self._lp.solve(np.append(gradient, np.full(slacks, PENALTY)), deadline)
        if solution is None:
            return None
        left = solution.point[size:].reshape(-1, 2).sum(axis=1)
        breach = np.maximum(np.maximum(linear.lower, -linear.upper), LP_TOLERANCE)
        return solution.point[:size], left > STUCK_SHARE * breach

    def descend(self, start: Floats, rival: Floats | None, deadline: float) -> Floats | None:
        """The best feasible point on the way down from `start`, if it beats `rival`."""
        box, best = self._box, None
        point = self._nudged(box.unit_point(start), FIRST_NUDGE)
        to_beat = np.inf if rival is None else self._objective(box.unit_point(rival))
        limit, last = np.full(len(point), WIDEST_STEP), np.zeros(len(point))
        objective, change = self._objective(point), 0.0
        for _ in range(MAX_STEPS):
            found = self._step(point, limit, deadline)
            if found is None:
                break
            step, stuck = found
            point = point + step
            limit *= np.where(step * last < 0, SHRINK, np.where(abs(step) < 0.9 * limit, 1.0, GROW))
            limit, last = np.minimum(limit, WIDEST_STEP), np.where(step == 0, last, step)
            if stuck.any():
                moves = self._variables_of(stuck)
                point, limit[moves] = (
                    self._nudged(point, np.where(moves, LATER_NUDGE, 0.0)),
                    WIDEST_STEP,
                )
            before, objective = objective, self._objective(point)
            change = max(abs(objective - before), SHRINK * change)
            if objective - HOPE * change > to_beat:
                break
            if is_feasible(self._program, box.model_point(point)):
                if objective < to_beat:
                    best, to_beat = box.model_point(point), objective
                if change < LEAST_CHANGE * max(abs(objective), 1.0):
                    break
        return best
