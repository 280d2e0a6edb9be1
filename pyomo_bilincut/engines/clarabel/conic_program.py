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

# On a column with no bound, the dual residual must cancel to this share of the column's own terms.
CANCELLED = 1e-9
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
        cleaned, start = duals.copy(), self._cones[0].dim
        span = slice(start, start + self._cones[1].dim)
        cleaned[span] *= duals[span] > slacks[span]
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
    zeros: list[Affine] = []
    signs: list[Affine] = []
    conic: list[list[Affine]] = []
    box = [
        (np.array([index]), np.ones(1), lower, upper)
        for index, (lower, upper) in enumerate(zip(program.lower, program.upper, strict=True))
    ]
    rows = [program.rows[row] for row in range(len(program.rows))]
    for columns, values, lower, upper in rows + box:
        # Clarabel's own scaling is limited to a factor of 1e4.
        scale = abs(values).max() if len(values) else 1.0
        is_linear = (columns < program.size).all()
        if is_linear and lower == upper:
            zeros.append(Affine(columns, values / scale, -lower / scale))
            continue
        for factor, side in ((1 / scale, upper), (-1 / scale, lower)):
            if math.isinf(side):
                continue
            if is_linear:
                signs.append(Affine(columns, -factor * values, factor * side))
            else:
                cone = second_order_cone(program, columns, factor * values, factor * side)
                assert cone is not None, "is_convex_problem has passed every row"
                conic.append(cone)

    entries = zeros + signs + [entry for cone in conic for entry in cone]
    matrix = sparse.csr_matrix(
        (
            -np.concatenate([np.empty(0), *(entry.values for entry in entries)]),
            np.concatenate([np.empty(0, int), *(entry.columns for entry in entries)]),
            np.cumsum([0, *(len(entry.columns) for entry in entries)]),
        ),
        shape=(len(entries), program.size),
    )
    cones = [clarabel.ZeroConeT(len(zeros)), clarabel.NonnegativeConeT(len(signs))]
    cones += [clarabel.SecondOrderConeT(len(cone)) for cone in conic]
    return matrix.tocsc(), np.array([entry.constant for entry in entries], float), cones
