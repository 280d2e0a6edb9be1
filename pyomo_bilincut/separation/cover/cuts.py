"""Lifted bilinear cover cuts (Theorem 6), and their tangent planes.

The cut is `sum of concave terms >= -1`, so a plane above each term gives a valid linear cut. It
uses no product, and so is weaker than a hull cut where rows share products.
"""

from __future__ import annotations

import numpy as np

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.core.budget import Budget, Work
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.kernels.compiling import for_each_row
from pyomo_bilincut.separation.cover.partitions import BEST, SEARCHED_TERM, WORKSPACE, search_covers
from pyomo_bilincut.separation.cover.separable import ONE, Cover, SeparableRows
from pyomo_bilincut.separation.terms import TermRows, gather_cuts
from pyomo_bilincut.theory.formulas import COVER_RHS

# A unit is a term of a row.
COVERS = Work("cover cuts", 4e-3, 1.8e-5)
# The constant factor is seen a little above 1, so that the tangent of `min(x, 1)` is `x`.
JUST_ABOVE_ONE = 1.0 + 1e-9
# Rounding in a plane's constant, relative to the numbers that were added up.
RHS_MARGIN = 1e-13


def separate_covers(
    rows: SeparableRows,
    chosen: Ints,
    point: Floats,
    *,
    least_depth: float,
    random: np.random.Generator,
    threads: int = 1,
    budget: Budget | None = None,
) -> tuple[Rows, list[Cover]]:
    """For each chosen row, the deepest cut found, and its tangent at the point."""
    is_one, scale = rows.variables == ONE, rows.one - rows.zero
    factors = np.clip((point[rows.variables] - rows.zero) / scale, 0.0, 1.0)
    terms, best = np.zeros(len(rows.a), SEARCHED_TERM), np.zeros(len(rows.demand), BEST)
    terms["a"], best["depth"] = rows.a, least_depth
    terms["x"], terms["y"] = np.where(is_one, JUST_ABOVE_ONE, factors).T
    seeds = random.integers(2**62, size=len(best))
    arguments = (terms, rows.demand, seeds, best)
    budget = budget or Budget()
    for_each_row(search_covers, chosen, rows.starts, arguments, WORKSPACE, threads, budget)
    budget.charge(COVERS, int(np.diff(rows.starts)[chosen].sum()))

    slopes = np.column_stack([terms["on_x"], terms["on_y"]]) / scale
    offsets = slopes * np.where(is_one, 1.0, -rows.zero)
    rounding = RHS_MARGIN * (np.abs(terms["constant"]) + np.abs(offsets).sum(axis=1))
    constants = terms["constant"] + offsets.sum(axis=1) + rounding
    row_of_term = np.repeat(np.arange(len(best)), np.diff(rows.starts))
    rhs = COVER_RHS - np.bincount(row_of_term, constants, len(best)).astype(float)
    rhs[best["excess"] == 0] = np.nan
    columns, values = np.where(is_one, 0, rows.variables), np.where(is_one, 0.0, slopes)
    cuts, found = gather_cuts(rows.starts, columns, values, rhs)
    places = terms["place"].astype(np.uint8)
    return cuts, [
        Cover(rows, row, places[rows.span(row)].tobytes(), excess, pivot)
        for row, (_, excess, pivot) in zip(found.tolist(), best[found].tolist(), strict=True)
    ]


def load_kernel() -> None:
    """A call on no rows, with the types of a real one."""
    rows = SeparableRows.of(TermRows.of(Rows.of([]), 0, np.empty((0, 2), np.int64)))
    random = np.random.default_rng(0)
    separate_covers(rows, np.empty(0, np.int64), np.empty(0), least_depth=0.0, random=random)
