"""The program within some bounds, presolved and scaled for the interior-point method.

Fixed variables and the rows that cannot bind are left out. That method is slow on them, and needs
room on both sides of whatever stays.
"""

from __future__ import annotations

import numpy as np

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.model.derivatives import Evaluation, Jacobian
from pyomo_bilincut.model.nonlinear import NonlinearProgram

# A range below this share of the variable's size is a point, and a row may be off by as much.
NARROW = 1e-8


class Subproblem:
    """Its variables are the free ones over their sizes. Its methods have Ipopt's names."""

    @np.errstate(invalid="ignore")
    def __init__(
        self, program: NonlinearProgram, lower: Floats, upper: Floats, sizes: Floats
    ) -> None:
        self.terms, rows = program.terms, program.rows
        self._is_free = is_free = upper - lower > NARROW * sizes
        self._sizes, self._place, self.size = sizes, is_free.cumsum() - 1, int(is_free.sum())
        self.lower, self.upper = ((end / sizes)[is_free] for end in (lower, upper))
        # Propagation leaves a sliver around a fixed value, which is most likely 0 or a bound.
        self._fixed = fixed = np.select(
            [is_free | (lower * upper <= 0), lower == program.lower, upper == program.upper],
            [0.0, lower, upper],
            (lower + upper) / 2,
        )
        moves, values = self.terms.moving(is_free, fixed), program.columns_at(fixed)
        ends = program.column_ranges(lower, upper)
        least, most = map(rows.sum_by_row, rows.entry_ranges(*np.where(moves, ends, values)))
        is_slack = (least >= rows.lower - NARROW) & (most <= rows.upper + NARROW)
        self.kept = (rows.sum_by_row(moves[rows.columns]) > 0) & ~is_slack
        rows = rows.take(self.kept)
        # The library refuses more equations than variables, even where some only repeat others.
        self.rows = rows.widened(NARROW * ((rows.lower == rows.upper).sum() > self.size))
        self._costly = np.flatnonzero(program.cost * moves)
        self._cost = program.cost * moves
        self._jacobian = Jacobian(self.terms, rows.row_of_entry, rows.columns)
        self._in_jacobian = np.flatnonzero(is_free[self._jacobian.variables])
        self._jacobian_units = sizes[self._jacobian.variables[self._in_jacobian]]

    def scaled(self, point: Floats) -> Floats:
        return np.clip((point / self._sizes)[self._is_free], self.lower, self.upper)

    def point_at(self, z: Floats) -> Floats:
        point = self._fixed.copy()
        point[self._is_free] = z * self._sizes[self._is_free]
        return point

    def _at(self, z: Floats) -> Evaluation:
        return self.terms.at(self.point_at(z))

    def objective(self, z: Floats) -> float:
        return float(self._cost[self._costly] @ self._at(z).values[self._costly])

    def gradient(self, z: Floats) -> Floats:
        return (self._at(z).gradient(self._cost) * self._sizes)[self._is_free]

    def constraints(self, z: Floats) -> Floats:
        return self.rows.activity(self._at(z).values)

    def jacobianstructure(self) -> tuple[Ints, Ints]:
        jacobian, kept = self._jacobian, self._in_jacobian
        return jacobian.rows[kept], self._place[jacobian.variables[kept]]

    def jacobian(self, z: Floats) -> Floats:
        values = self._jacobian.values(self.rows.values, self._at(z).slopes)
        return values[self._in_jacobian] * self._jacobian_units

    def hessianstructure(self) -> tuple[Ints, Ints]:
        first, second, *_ = self.terms.hessian_plan
        self._in_hessian = kept = np.flatnonzero(self._is_free[first] & self._is_free[second])
        self._hessian_units = self._sizes[first[kept]] * self._sizes[second[kept]]
        return self._place[first[kept]], self._place[second[kept]]

    def hessian(self, z: Floats, multipliers: Floats, cost_weight: float) -> Floats:
        weights = cost_weight * self._cost + self.rows.combined(multipliers, len(self._cost))
        return self._at(z).hessian(weights)[self._in_hessian] * self._hessian_units
