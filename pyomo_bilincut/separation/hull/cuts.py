"""Cuts from a row's exact hull, in its variables and their products.

The cut is `direction . (z, w) >= the least value of that over the row`. The right-hand side is
computed last, by the exact oracle and for the cleaned direction, so the cut is valid whatever
proposed the direction. It costs most on long rows, and on equalities, where nothing dominates.
"""

from __future__ import annotations

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats, Ints
from pyomo_bilincut.core.budget import Budget, Work
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.kernels.compiling import Record, for_each_row, inner, kernel
from pyomo_bilincut.separation.hull.local_row import (
    DRAFT,
    LOCAL_ROW,
    MAX_COORDINATES,
    MAX_TERMS,
    build_local_row,
    unfold_cut,
)
from pyomo_bilincut.separation.hull.nearest_point import CORRAL, find_direction
from pyomo_bilincut.separation.hull.oracle import SEARCH, minimise, prepare
from pyomo_bilincut.separation.terms import TermRows, gather_cuts

# A unit is a step of the oracle.
HULLS = Work("hull cuts", 5e-4, 5.9e-9)
# An equality's lists double with each term.
MAX_TERMS_WITH_TWO_SIDES = 10
# About 10 ms for one row. Steps are counted, not timed, so that results repeat.
STEPS_PER_ROW = 3_000_000
# Entries below this share of the largest add density and numerical trouble, and no depth.
LEAST_ENTRY = 1e-3
# Far above the oracle's rounding, for a direction of about unit length.
RHS_MARGIN = 1e-9

WORKSPACE = np.dtype(
    [
        ("row", LOCAL_ROW),
        ("draft", DRAFT),
        ("search", SEARCH),
        ("corral", CORRAL),
        ("direction", np.float64, MAX_COORDINATES),
    ]
)


@inner
def _cut_local_row(space: Record, least_depth: float) -> float:
    """The right-hand side for `space.direction`, or NaN if there is no cut."""
    row, search, direction = space.row, space.search, space.direction
    prepare(row, search)
    if not find_direction(row, search, space.corral, direction, least_depth, STEPS_PER_ROW):
        return np.nan
    largest = at_target = 0.0
    for at in range(row.size + row.products):
        largest = max(largest, abs(direction[at]) / row.metric[at])
    for at in range(row.size + row.products):
        if abs(direction[at]) < LEAST_ENTRY * largest * row.metric[at]:
            direction[at] = 0.0
        at_target += direction[at] * row.target[at]
    rhs = minimise(row, search, direction, np.inf, -np.inf) - RHS_MARGIN
    return rhs if rhs - at_target > least_depth / 2 and not search.overflowed else np.nan


@kernel
def _separate(
    batch: Ints,
    workspace: Record,
    starts: Ints,
    all_terms: Record,
    lower: Floats,
    upper: Floats,
    point: Floats,
    metric: Floats,
    binary: Bools,
    least_depth: float,
    most_terms: int,
    priorities: Floats,
    cuts: Floats,
    rhs: Floats,
    steps: Floats,
) -> None:
    space = workspace[0]
    for index in batch:
        start, end = starts[index], starts[index + 1]
        terms, priority = all_terms[start:end], priorities[start:end]
        limit = min(most_terms, MAX_TERMS, end - start)
        if lower[index] > -np.inf and upper[index] < np.inf:
            limit = min(limit, MAX_TERMS_WITH_TWO_SIDES)
        while limit > 0:
            space.row.lower, space.row.upper = lower[index], upper[index]
            build_local_row(space.row, space.draft, terms, priority, limit, point, metric, binary)
            side = _cut_local_row(space, least_depth)
            steps[index] += space.search.steps
            if side < np.inf:
                cut = cuts[3 * start : 3 * end]
                gain = unfold_cut(space.row, space.direction, terms, priority, point, cut)
                rhs[index] = side + gain
                break
            gave_up = space.search.overflowed or space.search.steps > STEPS_PER_ROW
            limit = 2 * limit // 3 if gave_up else 0


def separate_hulls(
    rows: TermRows,
    chosen: Ints,
    point: Floats,
    metric: Floats,
    binary: Bools,
    *,
    least_depth: float,
    most_terms: int = MAX_TERMS,
    threads: int = 1,
    budget: Budget | None = None,
) -> tuple[Rows, Ints]:
    """For each chosen row, a nearly deepest cut, where the point is `least_depth` off its hull.

    Depth is Euclidean, after each column is multiplied by its `metric`.
    """
    terms = rows.terms
    cuts, rhs = np.zeros(3 * len(terms)), np.full(len(rows), np.nan)
    arguments = (terms, rows.lower, rows.upper, point, metric, binary, least_depth, most_terms)
    budget, steps = budget or Budget(), np.zeros(len(rows))
    outputs = (np.empty(len(terms)), cuts, rhs, steps)
    for_each_row(_separate, chosen, rows.starts, arguments + outputs, WORKSPACE, threads, budget)
    budget.charge(HULLS, float(steps.sum()))
    columns = np.column_stack([terms["x"], terms["y"], terms["w"]])
    return gather_cuts(rows.starts, columns, cuts.reshape(-1, 3), rhs)


def load_kernel() -> None:
    """A call on no rows, with the types of a real one."""
    rows, none = TermRows.of(Rows.of([]), 0, np.empty((0, 2), np.int64)), np.empty(0)
    separate_hulls(rows, np.empty(0, np.int64), none, none, none > 0, least_depth=0.0)
