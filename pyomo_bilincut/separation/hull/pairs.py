"""Sums of two rows, whose hulls can cut off what neither row's own hull does."""

from __future__ import annotations

import numpy as np

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.core.rows import Rows

# A side with less slack than this, where the row's largest entry is near 1, is nearly tight.
MOST_SLACK = 0.3
LEAST_ERROR = 1e-3
# Of the sides that share a product, each is paired with this many of the next tightest.
PARTNERS = 6
# What is left of a cancelled entry is rounding.
CANCELLED = 1e-12


def pair_rows(rows: Rows, error: Floats, point: Floats, count: int) -> tuple[Rows, Ints]:
    """Up to `count` sums of two nearly tight sides in which a product with an `error` cancels.

    Also the two rows of each sum. The rows must already be widened against rounding.
    """
    sides = rows.one_sided()
    slack = np.maximum(sides.activity(point) - sides.lower, 0.0)
    side, column, value = sides.row_of_entry, sides.columns, sides.values
    shared = np.flatnonzero((slack[side] < MOST_SLACK) & (error[column] > LEAST_ERROR))
    shared = shared[np.lexsort((slack[side[shared]], column[shared]))]
    first = np.concatenate([shared[:-gap] for gap in range(1, PARTNERS + 1)])
    second = np.concatenate([shared[gap:] for gap in range(1, PARTNERS + 1)])
    fits = (column[first] == column[second]) & (value[first] * value[second] < 0)
    fits &= (side[first] - side[second]) % len(rows) != 0
    entries = np.column_stack([first, second])[fits]

    weights = np.abs(value[entries[:, ::-1]])
    weights /= weights.max(axis=1, keepdims=True)
    left = (weights * slack[side[entries]]).sum(axis=1)
    best = np.argsort(left - weights.min(axis=1) * error[column[entries[:, 0]]], kind="stable")[
        :count
    ]
    members, weights = side[entries[best]], weights[best]
    picked, side_of = sides.take(members.ravel()), (weights * sides.lower[members]).sum(axis=1)
    owner = picked.row_of_entry
    sums = Rows.summed(owner // 2, picked.columns, weights.ravel()[owner] * picked.values, side_of)
    sums = sums.without(np.abs(sums.values) < CANCELLED, np.zeros(len(point)), np.ones(len(point)))
    return sums.normalised(), members % len(rows)
