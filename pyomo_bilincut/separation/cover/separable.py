"""Any row as `sum a_i X_i Y_i >= d` with factors in [0, 1], the form that cover cuts need.

`q*x*y + b*x + c*y` is `q*(x - x0)*(y - y0)` plus a constant. Where `x0` is outside (0, 1), the
factor keeps its sign, and is scaled into [0, 1]. Elsewhere `x0` moves to the nearer bound, which
leaves a linear term: a product with 1. A variable in several terms counts as a copy in each.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats, Ints
from pyomo_bilincut.core.rows import starts_of
from pyomo_bilincut.separation.terms import TermRows
from pyomo_bilincut.theory.inequality import Inequality, lifted_inequality

# Zeros lie on this grid, so that rows which share a product share its factors despite rounding.
GRID = 2.0**-24
# A zero farther out makes the factor nearly constant, and the row's constant cancel.
FARTHEST_ZERO = 100.0
# Linear terms below this, such as the grid leaves, move to the right-hand side at their best.
LEAST_LINEAR = 1e-6
ONE = -1


@dataclass(frozen=True, eq=False)
class SeparableRows:
    """Factor `j` of term `i` is `(z[variables[i, j]] - zero[i, j]) / (one[i, j] - zero[i, j])`.

    The variable `ONE` stands for the constant 1. Row `r` is one side of the row `origin[r]`.
    """

    starts: Ints
    a: Floats
    variables: Ints
    zero: Floats
    one: Floats
    demand: Floats
    origin: Ints

    @classmethod
    def of(cls, rows: TermRows) -> SeparableRows:
        # Sides are numbered 2*row for the lower, and one more for the upper.
        all_demands = np.column_stack([rows.lower, -rows.upper]).ravel()
        is_side = np.isfinite(all_demands)
        demand, origin = all_demands[is_side], np.flatnonzero(is_side) // 2
        side = (2 * rows.row_of_term[:, None] + [0, 1]).ravel()
        terms = np.repeat(rows.terms, 2)[is_side[side]]
        side = side[is_side[side]]
        sign, row = 1.0 - 2.0 * (side % 2), (np.cumsum(is_side) - 1)[side]
        q = sign * terms["q"]
        linear = sign[:, None] * np.column_stack([terms["b"], terms["c"]])
        variables = np.column_stack([terms["x"], terms["y"]])

        is_product = q != 0
        zero = -linear[:, ::-1] / np.where(is_product, q, np.inf)[:, None]
        zero = np.round(np.clip(zero, -2 * FARTHEST_ZERO, 2 * FARTHEST_ZERO) / GRID) * GRID
        moves = (np.abs(zero) > FARTHEST_ZERO) | ((zero > 0) & (zero < 1))
        zero = np.where(moves, zero > 0.5, zero) + 0.0
        one = (zero <= 0).astype(float)
        demand += np.bincount(row, q * zero.prod(axis=1), len(demand))

        width = variables.max(initial=0) + 1
        keys, group = np.unique((row[:, None] * width + variables).ravel(), return_inverse=True)
        left = np.bincount(group, (linear + q[:, None] * zero[:, ::-1]).ravel(), len(keys))
        is_kept = np.abs(left) >= LEAST_LINEAR
        moved = np.where(is_kept, np.minimum(left, 0), np.maximum(left, 0))
        demand -= np.bincount(keys // width, moved, len(demand))
        keys, left = keys[is_kept], left[is_kept]

        def joined(of_products: Floats, first: Floats | Bools, second: int) -> Floats:
            of_linear = np.column_stack([first, np.full(len(first), second)])
            return np.concatenate([of_products[is_product], of_linear])[order]

        row = np.concatenate([row[is_product], keys // width])
        order = np.argsort(row, kind="stable")
        a = np.concatenate([(q * (one - zero).prod(axis=1))[is_product], np.abs(left)])[order]
        return cls(
            starts_of(row, len(demand)),
            a,
            joined(variables, keys % width, ONE).astype(np.int64),
            joined(zero, left < 0, 0),
            joined(one, left > 0, 1),
            demand,
            origin,
        )

    def span(self, row: int) -> slice:
        return slice(self.starts[row], self.starts[row + 1])


class Cover(NamedTuple):
    """A partition of one of the separable rows."""

    rows: SeparableRows
    row: int
    places: bytes
    excess: float
    pivot: float

    def inequality(self) -> Inequality:
        a = self.rows.a[self.rows.span(self.row)].tolist()
        return lifted_inequality(a, self.places, self.excess, self.pivot)
