"""Cuts for covering rows that need no upper bound: tangents of the paper's inequality (4).

Over non-negative variables, divide a row by its demand, so that it is `sum (Q_i + L_i) >= 1` with
`Q = q*x*y` and `L = b*x + c*y`. Negative parts are left out. Let `g` be the factor by which the
pair can shrink and still meet the demand alone: `g = (L + sqrt(L*L + 4*Q)) / 2`. It is concave, and
at least `min(Q + L, 1)`, so `sum g_i >= 1`. With no `L` that is (4): `sum sqrt(q_i x_i y_i) >= 1`.

It is weak where upper bounds matter, so it is tried only where the demand is small for the box.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyomo_bilincut.arrays import Bools, Floats, Ints
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.separation.terms import TermRows, gather_cuts

# The demand is at most this share of what the row's largest term can give.
SMALL_DEMAND = 0.05
LEAST_VIOLATION = 1e-5
# A tangent at an axis is vertical. Each of these moves the point off the axes, as a share of what
# one term needs to meet the demand, and the deepest cut wins.
OFFSETS = (0.3, 0.03, 3e-3, 1e-4)
RHS_MARGIN = 1e-12
# A steeper cut asks for less than an LP's tolerance, and would be found again in every round.
STEEPEST = 1e8


class CoveringRows:
    """The sides that are covering rows from the box's low corner, each scaled to a demand of 1."""

    def __init__(self, rows: Rows, box: Box) -> None:
        sides = box.to_unit.apply(rows).one_sided()
        upper = box.unit_ranges[1]
        row, column, value = sides.row_of_entry, sides.columns, sides.values
        is_product = column >= len(box.lower)
        with np.errstate(invalid="ignore"):
            is_large = is_product & (SMALL_DEMAND * value * upper[column] > sides.lower[row])
        is_signed = np.append(box.signed, box.signed[box.products].all(axis=1))
        fits: Bools = (sides.lower > 0) & (sides.sum_by_row(~is_signed[column]) == 0)
        chosen = np.flatnonzero(fits & (sides.sum_by_row(is_large) > 0))
        sides = sides.take(chosen)
        shares = sides.with_values(sides.values.clip(min=0) / sides.lower[sides.row_of_entry])
        self._rows = TermRows.of(shares, len(box.lower), box.products)
        # For each covering row, the row that it is a side of.
        self.origin: Ints = chosen % max(len(rows), 1)

    def separate(self, point: Floats) -> tuple[Rows, Ints]:
        """Cuts in the box's unit columns, and the rows that they come from."""
        terms, row, count = self._rows.terms, self._rows.row_of_term, len(self._rows)
        factors = np.column_stack([terms["x"], terms["y"]])
        at = np.maximum(point[factors], 0.0)
        unit = 1.0 / _slopes(terms, np.ones(at.shape)).sum(axis=1, keepdims=True)
        best, depths = np.zeros(at.shape), np.zeros(count)
        for offset in OFFSETS:
            slopes = _slopes(terms, at + offset * unit)
            violation = 1.0 - np.bincount(row, (slopes * at).sum(axis=1), count)
            # Measured at the point's own scale, and not at the box's.
            length = np.sqrt(np.bincount(row, ((slopes * unit) ** 2).sum(axis=1), count))
            is_deeper = (violation > LEAST_VIOLATION) & (violation > depths * length)
            is_deeper &= np.bincount(row, slopes.sum(axis=1), count) < STEEPEST
            depths = np.where(is_deeper, violation / length, depths)
            best = np.where(is_deeper[row, None], slopes, best)
        rhs = np.where(depths > 0, 1.0 - RHS_MARGIN, np.nan)
        cuts, found = gather_cuts(self._rows.starts, factors, best, rhs)
        return cuts, self.origin[found]


def _slopes(terms: NDArray[Any], at: Floats) -> Floats:
    """The gradient of each `g`. Its tangent passes through the origin."""
    weights = np.column_stack([terms["b"], terms["c"]])
    linear, q = (weights * at).sum(axis=1, keepdims=True), terms["q"][:, None]
    root = np.sqrt(linear * linear + 4 * q * at.prod(axis=1, keepdims=True))
    return (weights + (linear * weights + 2 * q * at[:, ::-1]) / root) / 2
