"""The rows that a conic method is given: few of the envelopes and triangles ever bind."""

from __future__ import annotations

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats, Ints
from pyomo_bilincut.core.budget import Budget, Work
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.separation.semidefinite.lifted import AdmmState, Lifted
from pyomo_bilincut.separation.triangle.inequalities import SIDES, most_violated, triangle_rows

# For each entry of the rows, and of the triangles.
SEARCH = Work("semidefinite", 1e-3, 2e-8)
LEAST_VIOLATION = 1e-5
# A round brings up to this many rows of each sort for each variable in a block.
NEW_PER_VARIABLE = 10


class WorkingSet:
    """A member is a row of the lifted LP or, numbered on from those, a triangle inequality."""

    def __init__(self, lifted: Lifted, lasting: Bools) -> None:
        rows = self._pool = lifted.rows
        self._lifted = lifted
        self._lengths = np.sqrt(rows.sum_by_row(rows.values**2))
        has_side = np.isfinite(rows.lower) | np.isfinite(rows.upper)
        self._lasting = np.flatnonzero(lasting & has_side & (rows.lengths > 0))
        self._count = NEW_PER_VARIABLE * len(np.unique(lifted.diagonal[0]))
        self.members = self._lasting

    @property
    def rows(self) -> Rows:
        is_row, count = self.members < len(self._pool), len(self._pool)
        triangles = triangle_rows(self._lifted.triangles, self.members[~is_row] - count)
        return Rows.stack([self._pool.take(self.members[is_row]), triangles])

    def resume(self, start: AdmmState) -> Ints:
        """Take up another box's members, where they still fit. Returns their new numbers, or -1."""
        count, old = len(self._pool), start.members
        is_triangle = old >= start.first_triangle
        numbers = np.where(is_triangle, old - start.first_triangle + count, old)
        fits = np.isin(old, np.flatnonzero(self._lengths))
        fits[is_triangle] = (
            numbers[is_triangle] < count + len(SIDES) * self._lifted.triangles.shape[1]
        )
        self.members = np.union1d(self._lasting, numbers[fits])
        return np.where(fits, numbers, -1)

    def renew(self, point: Floats, stays: Bools, budget: Budget) -> int:
        """Keep the members that stay, add those that the point breaks most, and count the new."""
        pool, triangles = self._pool, self._lifted.triangles
        budget.charge(SEARCH, len(pool.values) + triangles.size)
        activity = pool.activity(point)
        breach = np.maximum(pool.lower - activity, activity - pool.upper)
        breach[self.members[self.members < len(pool)]] = 0.0
        broken = np.flatnonzero(breach > LEAST_VIOLATION * self._lengths)
        depth = breach[broken] / self._lengths[broken]
        broken = broken[np.argsort(-depth, kind="stable")[: self._count]]
        # Triangles wait until the envelopes are in, which settle most of them.
        count = self._count - len(broken)
        more = len(pool) + most_violated(triangles, point, 10 * LEAST_VIOLATION, count)
        new = np.setdiff1d(np.append(broken, more), self.members)
        self.members = np.unique(np.concatenate([self._lasting, self.members[stays], new]))
        return len(new)


def carried(values: Floats, old: Ints, new: Ints, default: Floats) -> Floats:
    """The old members' values at their places among the new."""
    _, sources, targets = np.intersect1d(old, new, assume_unique=True, return_indices=True)
    default[targets] = values[sources]
    return default
