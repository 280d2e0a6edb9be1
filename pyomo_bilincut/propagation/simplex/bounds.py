"""From a solved LP to the duals that bound its variables."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats, Ints
from pyomo_bilincut.core.budget import Budget, Work
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.core.threads import side_by_side
from pyomo_bilincut.propagation.simplex.tableau import Tableau, sweep

# A unit is one of the kernel's steps.
TABLEAU = Work("tableau", 3e-3, 2.8e-10)
# About 10 ms, after which the budget is asked.
STEPS_PER_CALL = 50_000_000
FINDS_PER_CALL = 64
# Basic variables get about this much more room, so that pivots at a degenerate vertex move.
PERTURBATION = 1e-6


def proposals(
    rows: Rows,
    ends: Floats,
    point: Floats,
    is_basic: Bools,
    goals: Floats,
    weights: Floats,
    budget: Budget,
) -> Iterator[tuple[int, Floats]]:
    """Each goal that no point reaches, and its duals. `point` is the vertex of the basis.

    The goals that are not NaN afterwards are those that the method has stalled on.
    """
    width, count = len(point), len(rows)
    table = np.zeros((width, count))
    table[rows.columns, rows.row_of_entry] = rows.values
    lower, upper = np.append(ends[0], rows.lower), np.append(ends[1], rows.upper)
    spare = PERTURBATION * (1.0 + np.random.default_rng(0).random(width + count))
    spare *= is_basic & (lower < upper)
    tableau = Tableau(
        table,
        np.ones(width),
        np.arange(width, width + count),
        np.arange(width),
        np.append(np.full(width, -1), np.arange(count)),
        np.append(point, rows.activity(point)),
        lower - spare,
        upper + spare,
    )
    while True:
        found, duals = np.empty(FINDS_PER_CALL, np.int64), np.zeros((FINDS_PER_CALL, count))
        allowed = int(min(TABLEAU.units_in(budget.work_left) + 1, STEPS_PER_CALL))
        finds, tried, left = sweep(tableau, is_basic, goals, weights, found, duals, allowed)
        budget.charge(TABLEAU, allowed - left)
        yield from zip(found[:finds].tolist(), duals, strict=False)
        is_basic = is_basic[:0]
        if budget.is_spent:
            goals[:] = np.nan
        if not tried:
            return


def proposals_on_threads(
    propose: Callable[[Floats, Budget], Iterator[tuple[int, Floats]]],
    goals: Floats,
    threads: int,
    budget: Budget,
) -> list[tuple[int, Floats]]:
    """Deal the goals out. Each thread has a tableau of its own."""

    def work(own: Ints, budget: Budget) -> list[tuple[int, Floats]]:
        share = np.full(len(goals), np.nan)
        share[own] = goals[own]
        found = list(propose(share, budget))
        goals[own] = share[own]
        return found

    pending = np.flatnonzero(~np.isnan(goals))
    budgets = [budget.apart(budget.work_left) for _ in range(threads)]
    hands = side_by_side(
        [partial(work, pending[at::threads], budgets[at]) for at in range(threads)]
    )
    budget.settle(*budgets)
    return [find for found in hands for find in found]


def load_kernel() -> None:
    """A call on no rows, with the types of a real one."""
    none = np.empty(0)
    list(proposals(Rows.of([]), np.empty((2, 0)), none, none > 0, none, none, Budget(0.0)))
