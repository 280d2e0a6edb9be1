"""A convex program in the form that Clarabel takes, and the bound that its duals prove."""

from __future__ import annotations

import copy
import math
from dataclasses import replace
from typing import Any

import clarabel
import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.convexity import Affine, second_order_cone
from pyomo_bilincut.core.matrices import sparse
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.rows import Rows

# On a column with no bound, the dual residual must cancel to this share of the column's own terms.
CANCELLED = 1e-9
# A cone whose multiplier is below this share of its own axis holds nothing back.
IDLE_CONE = 1e-6
ROUNDING = 4 * np.finfo(float).eps


class ConicProgram:
    """Minimise `y.P.y/2 + q.y` with `b - A y` in a product of cones, where `x = units * y`."""

    def __init__(self, program: QuadraticProgram, units: Floats) -> None:
        self._units, self._offset = units, program.offset
        stretch = program.columns_at(units)
        cost = program.cost * stretch
        self._cost_unit = abs(cost).max(initial=0.0) or 1.0
        cost /= self._cost_unit
        self._linear = cost[: program.size]
        first, second = program.products.T
        weights = cost[program.size :] * (1 + (first == second))
        self._triangle = sparse.csc_matrix((weights, (first, second)), shape=(program.size,) * 2)
        self._triangle.eliminate_zeros()
        rows = replace(program.rows, values=program.rows.values * stretch[program.rows.columns])
        self._matrix, self._sides, self._cones = _constraints(
            replace(program, lower=program.lower / units, upper=program.upper / units, rows=rows)
        )

    def solve(self, settings: Any, presses: list[KeyboardInterrupt]) -> Any:
        solver = clarabel.DefaultSolver(
            self._triangle, self._linear, self._matrix, self._sides, self._cones, settings
        )
        solver.set_termination_callback(lambda _: bool(presses))
        return solver.solve()

    def proved_bound(self, solution: Any, box: Box) -> float:
        """What the multipliers prove, however far from optimal they are.

        Those of slack rows are noise that nothing cancels, so they are also tried as zeros.
        """
        point, duals, slacks = map(np.array, (solution.x, solution.z, solution.s))
        if not (np.isfinite(point).all() and np.isfinite(duals).all()):
            return -math.inf
        zeros, signs, *sizes = (cone.dim for cone in self._cones)
        # A cone's first entry is its largest, and speaks for all of it.
        lengths = np.array([1] * (zeros + signs) + sizes, int)
        noise = np.repeat([0.0, 1.0, IDLE_CONE], [zeros, signs, len(sizes)])
        first = lengths.cumsum() - lengths
        is_binding = duals[first] > noise * slacks[first]
        is_binding[:zeros] = True
        cleaned = duals * is_binding.repeat(lengths)
        return max(self._dual_value(point, chosen, box) for chosen in (duals, cleaned))

    def proves_infeasibility(self, solution: Any, box: Box) -> bool:
        """Whether the multipliers prove that even a cost of 0 is above 0."""
        if "PrimalInfeasible" not in str(solution.status):
            return False
        question = copy.copy(self)
        question._linear, question._triangle = 0 * self._linear, 0 * self._triangle
        question._offset = 0.0
        return question.proved_bound(solution, box) > 0

    def _dual_value(self, point: Floats, duals: Floats, box: Box) -> float:
        """The least, over the box, of the Lagrangian's tangent at the point."""
        curvature = self._triangle + sparse.triu(self._triangle, 1).T
        residual = curvature @ point + self._linear + self._matrix.T @ duals
        size = abs(curvature) @ abs(point) + abs(self._linear) + abs(self._matrix.T) @ abs(duals)
        ends = np.where(residual > 0, box.lower, box.upper) / self._units
        is_open = np.isinf(ends)
        if (abs(residual) > CANCELLED * size)[is_open].any():
            return -math.inf
        ends = np.where(is_open, point - np.sign(residual) * np.maximum(1.0, abs(point)), ends)
        doubt = ROUNDING * (size @ abs(ends) + abs(self._sides) @ abs(duals)) - residual @ ends
        value = -point @ (curvature @ point) / 2 - self._sides @ duals
        return float(self._cost_unit * (value - doubt) + self._offset)


def _constraints(program: QuadraticProgram) -> tuple[Any, Any, list[Any]]:
    size = program.size
    box = Rows(np.arange(size + 1), np.arange(size), np.ones(size), program.lower, program.upper)
    # Clarabel's own scaling is limited to a factor of 1e4.
    rows = Rows.stack([program.rows, box]).normalised()
    is_linear = rows.sum_by_row(rows.columns >= size) == 0
    is_zero = is_linear & (rows.lower == rows.upper)
    zeros = rows.take(is_zero)
    both = (rows.take(kind).one_sided() for kind in (is_linear & ~is_zero, ~is_linear))
    signs, curved = (sides.take(np.isfinite(sides.lower)) for sides in both)
    cones = [clarabel.ZeroConeT(len(zeros)), clarabel.NonnegativeConeT(len(signs))]
    entries: list[Affine] = []
    for columns, values, side, _ in map(curved.__getitem__, range(len(curved))):
        cone = second_order_cone(program, columns, -values, -side)
        assert cone is not None, "is_convex_problem has passed every row"
        entries += cone
        cones.append(clarabel.SecondOrderConeT(len(cone)))
    conic = Rows.of((each.columns, each.values, -each.constant, math.inf) for each in entries)
    rows = Rows.stack([zeros, signs, conic])
    matrix = sparse.csr_matrix((-rows.values, rows.columns, rows.starts), shape=(len(rows), size))
    return matrix.tocsc(), -rows.lower, cones
