"""Tabu search, for a quadratic objective over integers in linear rows.

Each step takes the best flip or swap that undoes no recent one, even uphill. A row may be broken at
a weight, which grows while it is broken and falls while all rows hold.
"""

from __future__ import annotations

import math

import numpy as np

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.core.budget import Work
from pyomo_bilincut.core.rows import Rows, spans
from pyomo_bilincut.heuristics.local_problem import LocalProblem
from pyomo_bilincut.heuristics.resumable import Allowance, Resumable

# A unit is a move, or one of its entries in the rows.
SETUP, STEP = Work("tabu search", 1e-3, 2e-7), Work("tabu search", 9e-5, 1.2e-8)
# Where the swaps would have more entries than this, each run draws some of them.
MOST_ENTRIES = 200_000
# A run ends after this many steps with no better point, and one more for each variable.
PATIENCE = 300
GROWTH, DECAY = 1.04, 0.9
TOLERANCE = 1e-9
# Annealing takes at least this many steps down to this share of its first temperature.
SWEEPS, COLDEST = 1000, 0.1


def suits(problem: LocalProblem) -> bool:
    program = problem.program
    is_free = (problem.lower < problem.upper) & ~problem.is_cost
    return bool(
        is_free.any()
        and (program.integer & np.isfinite(problem.upper - problem.lower))[is_free].all()
        and (problem.restrictions.columns < program.size).all()
        and not program.has_functions
    )


class Tabu:
    """A move raises one variable by 1 and lowers another. The index `size` stands for none."""

    def __init__(self, problem: LocalProblem, allowance: Allowance, random: np.random.Generator):
        self._allowance, self._random = allowance, random
        program, rows = problem.program, problem.restrictions
        self._program, self._rows, size = program, rows.normalised(), program.size
        self._lower, self._upper = (
            problem.lower,
            np.where(problem.is_cost, problem.lower, problem.upper),
        )
        smallest, largest = rows.extreme_sizes()
        self._is_count = (rows.lower == rows.upper) & (smallest == largest)

        none, weights = np.zeros(size + 1), np.tile(program.cost[size:], 2)
        ends = program.products.T.ravel(), program.products.T[::-1].ravel()
        self._hessian = Rows.summed(*ends, weights, none)
        columns = Rows.summed(self._rows.columns, self._rows.row_of_entry, self._rows.values, none)

        free = np.flatnonzero(self._lower < self._upper)
        most = int(MOST_ENTRIES / (1 + 2 * len(rows.values) / len(free)))
        raised, lowered = self._swaps(rows.take(self._is_count), most)
        nothing = np.full(len(free), size)
        self._raised = np.concatenate([free, nothing, raised])
        self._lowered = np.concatenate([nothing, free, lowered])
        up, of_up = spans(columns.starts, self._raised)
        down, of_down = spans(columns.starts, self._lowered)
        self._changes = Rows.summed(
            np.append(of_up, of_down),
            columns.columns[np.append(up, down)],
            np.append(columns.values[up], -columns.values[down]),
            np.zeros(len(self._raised)),
        )
        self._curvature = (
            self._entries(self._raised, self._raised) + self._entries(self._lowered, self._lowered)
        ) / 2 - self._entries(self._raised, self._lowered)
        allowance.budget.charge(SETUP, len(up) + len(down) + len(weights) + len(self._raised))

    def _swaps(self, rows: Rows, most: int) -> tuple[Ints, Ints]:
        """Pairs of variables that share one of these rows."""
        counts = rows.lengths**2
        total = int(counts.sum())
        drawn = np.arange(total) if total <= most else self._random.integers(total, size=most)
        row = np.searchsorted(counts.cumsum(), drawn, side="right")
        places = np.divmod(drawn - (counts.cumsum() - counts)[row], rows.lengths[row])
        first, second = (rows.columns[rows.starts[row] + place] for place in places)
        return first[first != second], second[first != second]

    def _entries(self, row: Ints, column: Ints) -> Floats:
        hessian, width = self._hessian, len(self._hessian)
        keys = np.append(hessian.row_of_entry * width + hessian.columns, width**2)
        at = np.searchsorted(keys, row * width + column)
        return np.where(keys[at] == row * width + column, np.append(hessian.values, 0.0)[at], 0.0)

    def annealed(self, start: Floats) -> Resumable[Floats]:
        """Simulated annealing, blind to the rows. It flips many variables at once, no two partners.

        So it crosses the plateaus of a sparse objective much faster than one flip at a time.
        """
        hessian, random, size = self._hessian, self._random, self._program.size
        point, everyone = np.append(start, 0.0), np.arange(size + 1)
        linear, bends = np.append(self._program.cost[:size], 0.0), self._entries(everyone, everyone)
        lower, upper = np.append(self._lower, 0.0), np.append(self._upper, 0.0)
        hottest = np.sqrt(hessian.sum_by_row(hessian.values**2)).mean() / 2
        for heat in hottest * np.geomspace(1.0, COLDEST, int(random.uniform(1, 2) * SWEEPS)):
            (yield from self._allowance.wait()).charge(STEP, len(hessian.values) + 4 * size)
            draws = random.random((3, size + 1))
            is_up = (point <= lower) | ((point < upper) & (draws[0] < 0.5))
            steps = np.where(is_up, 1.0, -1.0) * (lower < upper)
            changes = steps * (linear + hessian.activity(point)) + bends / 2
            claims = (changes < -heat * np.log1p(-draws[1])) * draws[2]
            is_outbid = hessian.sum_by_row(claims[hessian.columns] > claims[hessian.row_of_entry])
            point += steps * ((claims > 0) & (is_outbid == 0))
        return point[:size]

    def run(self, start: Floats) -> Resumable[Floats | None]:
        """The best point on the way that keeps the rows."""
        program, rows, changes, random = self._program, self._rows, self._changes, self._random
        size, hessian, raised, lowered = program.size, self._hessian, self._raised, self._lowered
        lower, upper = np.append(self._lower, -np.inf), np.append(self._upper, np.inf)
        point = np.append(start, 0.0)
        slopes = np.append(program.cost[:size], 0.0) + hessian.activity(point)
        activity, value = rows.activity(point), program.objective_at(start)
        typical = float(np.abs(slopes).mean() + np.abs(self._curvature).mean()) or 1.0
        weights = np.full(len(rows), typical)
        # Swaps keep a count, so there is no need to break it, unless it crosses another.
        counts = np.bincount(rows.take(self._is_count).columns, minlength=size)
        is_crossed = counts[rows.columns] > 1
        decay = np.where(self._is_count & (rows.sum_by_row(is_crossed) == 0), 1.0, DECAY)
        # The first step at which each variable may move again.
        released = np.zeros(size + 1)
        tenure = max(random.uniform(0.2, 1.0) * math.sqrt(size), 2.0)
        best, least, step, last_gain = None, math.inf, 0, 0
        while (step := step + 1) < last_gain + PATIENCE + size:
            budget = yield from self._allowance.wait()
            breach = np.maximum(np.maximum(rows.lower - activity, activity - rows.upper), 0.0)
            is_broken = breach > TOLERANCE
            if is_broken.any():
                weights[is_broken] = np.minimum(GROWTH * weights[is_broken], 1e6 * typical)
            else:
                weights = np.maximum(decay * weights, 1e-3 * typical)
                if value < least - TOLERANCE * typical:
                    best, least, last_gain = point[:size].copy(), value, step

            released[size] = 0
            is_free = released <= step
            moves = np.flatnonzero(
                ((point < upper) & is_free)[raised] & ((point > lower) & is_free)[lowered]
            )
            entries, owner = spans(changes.starts, moves)
            budget.charge(STEP, len(raised) / 4 + len(moves) + 2 * len(entries))
            if not len(moves):
                continue
            gains = slopes[raised[moves]] - slopes[lowered[moves]] + self._curvature[moves]
            row = changes.columns[entries]
            after = activity[row] + changes.values[entries]
            after = np.maximum(np.maximum(rows.lower[row] - after, after - rows.upper[row]), 0.0)
            fines = np.bincount(owner, weights[row] * (after - breach[row]), len(moves))
            chosen = (gains + fines + 1e-7 * typical * random.random(len(moves))).argmin()

            move, value = moves[chosen], value + gains[chosen]
            row, change, _, _ = changes[move]
            activity[row] += change
            for variable, sign in (raised[move], 1.0), (lowered[move], -1.0):
                partners, bends, _, _ = hessian[variable]
                point[variable] += sign
                slopes[partners] += sign * bends
                released[variable] = step + 2 + tenure * random.random()
        return best
