"""Other values of the integers, a few changes away, that the rows do not plainly forbid."""

from __future__ import annotations

import numpy as np

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.core.budget import Budget, Work
from pyomo_bilincut.heuristics.local_problem import LocalProblem

# A unit is an entry of a row.
CHANGE = Work("neighbours", 1e-4, 4e-8)
# One change may call for others, as when two items swap places.
MOST_REPAIRS = 8
SWAP_SHARE = 0.4
TOLERANCE = 1e-6


class Neighbourhood:
    def __init__(self, problem: LocalProblem) -> None:
        program, rows = problem.program, problem.restrictions
        self._problem = problem
        is_integer = np.pad(program.integer, (0, len(program.cost) - program.size))[rows.columns]
        # Whatever else is in a row does its best to keep it.
        ends = rows.entry_ranges(*program.column_ranges(problem.lower, problem.upper))
        least, most = (rows.sum_by_row(np.where(is_integer, 0.0, end)) for end in ends)
        rows = rows.with_values(rows.values * is_integer).between(
            rows.lower - most, rows.upper - least
        )
        least, most = map(rows.sum_by_row, rows.entry_ranges(problem.lower, problem.upper))
        binds = (least < rows.lower - TOLERANCE) | (most > rows.upper + TOLERANCE)
        self._rows = rows.take(binds & (rows.lengths > 0)).normalised()

    def _breach(self, activity: Floats, row: Ints | slice) -> Floats:
        rows = self._rows
        return np.maximum(np.maximum(rows.lower[row] - activity, activity - rows.upper[row]), 0.0)

    def drawn(self, base: Floats, budget: Budget, random: np.random.Generator) -> Floats | None:
        """Move one integer by 1, perhaps one near it the other way, and then what the rows need."""
        problem, point = self._problem, base.copy()
        has_room = np.array([base < problem.upper, base > problem.lower]) & problem.program.integer
        if not has_room.any():
            return None
        # Few switches are on, and turning one off is as likely to pay.
        is_down = int(random.choice(np.flatnonzero(has_room.any(axis=1))))
        first = random.choice(np.flatnonzero(has_room[is_down]))
        point[first] += -1 if is_down else 1
        others = np.flatnonzero(has_room[1 - is_down] & (point == base))
        if len(others) and random.random() < SWAP_SHARE:
            near = problem.adjacency.nearness(np.array([first]), random)[others]
            point[random.choice(others, p=near / near.sum())] += 1 if is_down else -1
        return self.repaired(point, np.flatnonzero(point != base), budget, random)

    def repaired(
        self, point: Floats, changed: Ints, budget: Budget, random: np.random.Generator
    ) -> Floats | None:
        """The point with the few more changes that its rows need. Those in `changed` stay."""
        problem, rows, size = self._problem, self._rows, len(point)
        point, row, is_free = point.copy(), rows.row_of_entry, np.ones(size, bool)
        is_free[changed] = False
        for _ in range(MOST_REPAIRS):
            budget.charge(CHANGE, len(rows.values))
            activity = rows.activity(point)
            breach = self._breach(activity, slice(None))
            if not (breach > TOLERANCE).any():
                return point
            scores = np.full((2, size), np.inf)
            for score, sign, room in zip(
                scores, (1, -1), (point < problem.upper, point > problem.lower), strict=True
            ):
                change = self._breach(activity[row] + sign * rows.values, row) - breach[row]
                helps = np.bincount(rows.columns, change < -TOLERANCE, size) > 0
                usable = helps & room & is_free
                score[usable] = np.bincount(rows.columns, change, size)[usable]
            if np.isinf(scores).all():
                break
            scores += 0.5 * breach.max() * random.random(scores.shape)
            is_down, variable = divmod(int(scores.argmin()), size)
            point[variable] += -1 if is_down else 1
            is_free[variable] = False
        return None
