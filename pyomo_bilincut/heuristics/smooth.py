"""The program within some bounds, as a second-order solver needs it: small, scaled, and smooth.

Fixed variables and the rows that cannot bind are left out. An interior-point method is slow on
them, and needs room on both sides of whatever stays.
"""

from __future__ import annotations

import numpy as np

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.core.box import column_ranges
from pyomo_bilincut.core.operators import OPERATORS
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.univariate import UnivariateConstraints
from pyomo_bilincut.heuristics.parts import factors_of

# A range below this share of the variable's size is a point, and a row may be off by as much.
NARROW = 1e-8
# No slope or curvature is larger, in the scaled units. A root has neither at zero.
STEEPEST = 1e8


class SmoothProgram:
    """Its variables are the free ones over their sizes. Its last rows are the functions' links.

    The methods have the names that Ipopt's callers know.
    """

    def __init__(
        self, program: QuadraticProgram, lower: Floats, upper: Floats, sizes: Floats
    ) -> None:
        links = program.functions
        lower, upper = lower.copy(), upper.copy()
        for kind, argument in zip(links.kinds, links.arguments.tolist(), strict=True):
            lower[argument], upper[argument] = np.clip(
                [lower[argument], upper[argument]], *OPERATORS[kind].domain
            )
        is_free = upper - lower > NARROW * sizes
        with np.errstate(invalid="ignore"):
            middle = np.where(lower * upper <= 0, 0.0, (lower + upper) / 2)
        self._fixed = np.where(
            is_free,
            0.0,
            np.where(
                lower == program.lower, lower, np.where(upper == program.upper, upper, middle)
            ),
        )
        self._free, self._sizes = np.flatnonzero(is_free), sizes[is_free]
        self.lower, self.upper = lower[is_free] / self._sizes, upper[is_free] / self._sizes
        self.size = size = len(self._free)
        # The constant 1 comes after the variables.
        place = np.append(np.where(is_free, is_free.cumsum() - 1, size), size)
        unit = np.append(np.where(is_free, sizes, self._fixed), 1.0)
        factors = factors_of(program)
        pairs, weights = np.sort(place[factors], axis=1), unit[factors].prod(axis=1)

        rows = program.rows
        with np.errstate(invalid="ignore"):
            ranges = column_ranges(lower, upper, program.products)
            least, most = map(rows.sum_by_row, rows.entry_ranges(*ranges))
        moving = np.abs(weights) * (pairs[:, 0] < size)
        terms = rows.with_values(rows.values * moving[rows.columns])
        has_terms, scale = terms.lengths > 0, terms.extreme_sizes()[1]
        is_slack = (least >= rows.lower - NARROW * scale) & (most <= rows.upper + NARROW * scale)
        kept = has_terms & ~is_slack
        rows, scale = rows.take(kept), scale[kept]

        live = np.flatnonzero(is_free[links.arguments] | is_free[links.results])
        results, arguments = links.results[live], links.arguments[live]
        self._links = UnivariateConstraints(
            tuple(links.kinds[k] for k in live), links.exponents[live], arguments, results
        )
        self._link_rows = len(rows) + np.arange(len(live))
        self._arguments, self._heights = place[arguments], sizes[results]
        self._widths = np.where(is_free, sizes, 0.0)[arguments]
        self.row_lower = np.append(rows.lower / scale, np.zeros(len(live)))
        self.row_upper = np.append(rows.upper / scale, np.zeros(len(live)))
        self.row_count = count = len(self.row_lower)

        # The objective is one more row.
        costly = np.flatnonzero(program.cost)
        self.cost_size = float(np.abs(program.cost * moving).max(initial=0)) or 1.0
        row = np.concatenate([rows.row_of_entry, self._link_rows, np.full(len(costly), count)])
        columns = np.concatenate([rows.columns, results, costly])
        values = np.concatenate(
            [rows.values / scale[rows.row_of_entry], 1 / self._heights, program.cost[costly]]
        )
        values[row == count] /= self.cost_size
        values *= weights[columns]
        self._row, self._values = row[values != 0], values[values != 0]
        self._first, self._second = pairs[columns[values != 0]].T
        self._lay_out_derivatives()

    def _lay_out_derivatives(self) -> None:
        size, width, first, second = self.size, self.size + 1, self._first, self._second
        row, moved = np.tile(self._row, 2), np.append(first, second)
        is_term, is_cost = moved < size, row == self.row_count
        values, partners = np.tile(self._values, 2), np.append(second, first)
        self._gradient = tuple(part[is_term & is_cost] for part in (moved, values, partners))
        row, moved, values, partners = (
            part[is_term & ~is_cost] for part in (row, moved, values, partners)
        )
        self._curved = curved = self._arguments < size
        keys = np.append(row * width + moved, (self._link_rows * width + self._arguments)[curved])
        keys, slots = np.unique(keys, return_inverse=True)
        self._jacobian, self._jacobian_pattern = (slots, values, partners), np.divmod(keys, width)

        is_product = second < size
        keys = np.append(
            (second * width + first)[is_product], self._arguments[curved] * (width + 1)
        )
        keys, slots = np.unique(keys, return_inverse=True)
        values = (self._values * (1 + (first == second)))[is_product]
        self._hessian = slots, values, self._row[is_product]
        self._hessian_pattern = np.divmod(keys, width)
        self.entries = len(self._values) + len(keys)

    def scaled(self, point: Floats) -> Floats:
        return np.clip(point[self._free] / self._sizes, self.lower, self.upper)

    def point_at(self, z: Floats) -> Floats:
        point = self._fixed.copy()
        point[self._free] = z * self._sizes
        return point

    def objective(self, z: Floats) -> float:
        _, values, partners = self._gradient
        # A product is in the gradient twice.
        halves = np.append(0.5 * z, 1.0)
        return float((values * halves[partners]) @ z[self._gradient[0]])

    def gradient(self, z: Floats) -> Floats:
        moved, values, partners = self._gradient
        return np.bincount(moved, values * np.append(z, 1.0)[partners], self.size).astype(float)

    def constraints(self, z: Floats) -> Floats:
        padded = np.append(z, 1.0)
        terms = self._values * padded[self._first] * padded[self._second]
        activity = np.bincount(self._row, terms, self.row_count + 1)[:-1].astype(float)
        if len(self._links):
            values = self._links.values_and_slopes(self.point_at(z))[0]
            activity[self._link_rows] -= values / self._heights
        return activity

    def jacobianstructure(self) -> tuple[Ints, Ints]:
        return self._jacobian_pattern

    def jacobian(self, z: Floats) -> Floats:
        slots, values, partners = self._jacobian
        terms = values * np.append(z, 1.0)[partners]
        if len(self._links):
            slopes = self._links.values_and_slopes(self.point_at(z))[1]
            terms = np.append(terms, self._of_links(slopes, self._widths))
        return np.bincount(slots, terms).astype(float)

    def hessianstructure(self) -> tuple[Ints, Ints]:
        return self._hessian_pattern

    def hessian(self, z: Floats, multipliers: Floats, cost_weight: float) -> Floats:
        slots, values, row = self._hessian
        terms = values * np.append(multipliers, cost_weight)[row]
        if len(self._links):
            bends = self._of_links(
                self._links.second_derivatives(self.point_at(z)), self._widths**2
            )
            terms = np.append(terms, bends * multipliers[self._link_rows][self._curved])
        return np.bincount(slots, terms).astype(float)

    def _of_links(self, derivatives: Floats, units: Floats) -> Floats:
        with np.errstate(all="ignore"):
            scaled = (-derivatives * units / self._heights)[self._curved]
        return np.nan_to_num(scaled).clip(-STEEPEST, STEEPEST)
