"""Rank-one blocks: a stream that is split by fractions.

With fractions `s_j` that sum to 1, a flow `F` and a load `M` are split as `f_j = s_j*F` and
`m_j = s_j*M`. Where the rows keep `M/F` below `c`, each `m_j <= c*f_j` follows, which the envelopes
miss. The block is also `m_j = r*f_j`, with one ratio `r` to branch on in place of many fractions.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.rows import SparseRow
from pyomo_bilincut.relaxation.lp import LinearProgram

MAX_STEPS = 10
# A ratio's bound gives way by this share.
MARGIN = 1e-6
# The proof's rounding grows with the bounds. It may leave this share of the load's bound open.
MOST_DOUBT = 1e-10
# A sum that is within this share of its terms is meant to be zero.
NOISE = 1e-10
# A larger ratio is as good as unbounded.
LARGEST_RATIO = 1e7
# The search ends after this many flows in a row that bound no ratio. Pooling models have only such.
PATIENCE = 6


class Limit(NamedTuple):
    """`sign*(ratio*F - M) >= -doubt`, with `sign` 1 for the most and -1 for the least."""

    ratio: float
    doubt: float
    # The doubt is only the proof's rounding. Otherwise there may be a trace of load at no flow.
    is_sharp: bool = True


class Split(NamedTuple):
    """`columns[j, k]` is that of `fractions[j]*streams[k]`. The first stream is the flow."""

    row: int
    fractions: Ints
    streams: Ints
    columns: Ints
    # For each load, its least and its most for a unit of flow.
    limits: list[tuple[Limit, Limit]]

    def rows(self) -> Iterator[SparseRow]:
        """Each limit times each fraction."""
        for load, limits in enumerate(self.limits, 1):
            for sign, (ratio, doubt, _) in zip((-1.0, 1.0), limits, strict=True):
                for pair in self.columns[:, [0, load]] if ratio else ():
                    order = np.argsort(pair)
                    yield pair[order], sign * np.array([ratio, -1.0])[order], -doubt, math.inf


def find_splits(program: QuadraticProgram, box: Box, budget: Budget) -> list[Split]:
    """The blocks whose ratios the linear rows bound."""
    splits: list[Split] = []
    lp, failures = None, 0
    for row, fractions, streams, columns in blocks(program, box.lower):
        rows = program.rows
        is_linear = rows.sum_by_row(rows.columns >= program.size) == 0
        lp = lp or LinearProgram(rows.take(is_linear).centred(), box.lower, box.upper)
        for flow in range(len(streams)):
            if failures >= PATIENCE or budget.is_spent:
                return splits
            order = np.roll(np.arange(len(streams)), -flow)
            limits = _limits(lp, streams[order].tolist(), budget)
            failures = failures + 1 if limits is None else 0
            if limits is not None:
                splits.append(Split(row, fractions, streams[order], columns[:, order], limits))
                break
    return splits


def blocks(program: QuadraticProgram, lower: Floats) -> Iterator[tuple[int, Ints, Ints, Ints]]:
    """Each row of fractions, the streams that all of them multiply, and those products."""
    rows = program.rows
    is_share = rows.values == rows.lower[rows.row_of_entry]
    is_share &= np.isin(rows.columns, program.products[lower[program.products] >= 0])
    is_simplex = (rows.lower == rows.upper) & (rows.sum_by_row(is_share) == rows.lengths)
    chosen = np.flatnonzero(is_simplex & (rows.lengths > 1) & program.targeted).tolist()
    column_of = program.product_columns() if chosen else {}
    for row in chosen:
        fractions = rows[row][0].tolist()
        shared = set.intersection(*(set(column_of[fraction]) for fraction in fractions))
        streams = sorted(stream for stream in shared - set(fractions) if lower[stream] >= 0)
        if len(streams) > 1:
            columns = [
                [column_of[fraction][stream] for stream in streams] for fraction in fractions
            ]
            yield row, np.array(fractions), np.array(streams), np.array(columns)


def _limits(
    lp: LinearProgram, streams: list[int], budget: Budget
) -> list[tuple[Limit, Limit]] | None:
    limits = []
    for load in streams[1:]:
        most = _limit(lp, [streams[0], load], 1.0, budget)
        if most is None:
            return None
        limits.append((_limit(lp, [streams[0], load], -1.0, budget) or Limit(0.0, 0.0), most))
    return limits


def _is_sharp(lp: LinearProgram, cost: Floats, duals: Floats) -> bool:
    """Whether the duals prove a bound of 0, once all that is within rounding of 0 counts as 0."""
    rows = lp.rows
    sides = np.where(duals > 0, rows.lower, rows.upper)
    least = NOISE * np.abs(cost).max()
    duals = np.where(np.isfinite(sides) & (np.abs(duals) > least), duals, 0.0)
    parts = duals[rows.row_of_entry] * rows.values
    reduced = cost - np.bincount(rows.columns, parts, len(cost))
    counts = np.abs(reduced) > least + NOISE * np.bincount(rows.columns, np.abs(parts), len(cost))
    ends = np.where(reduced > 0, lp.lower, lp.upper)
    terms = np.append(duals[duals != 0] * sides[duals != 0], reduced[counts] * ends[counts])
    return bool(terms.sum() >= -NOISE * np.abs(terms[np.isfinite(terms)]).sum())


def _limit(lp: LinearProgram, pair: list[int], sign: float, budget: Budget) -> Limit | None:
    """Dinkelbach's method: each LP finds a point past the ratio, or proves that there is none."""
    cost, ratio = np.zeros(len(lp.lower)), math.nan
    most_doubt = MOST_DOUBT * np.clip(lp.upper[pair[1]], 1.0, 1e6)
    # The first LP only finds a point: the one with the most load, or the most flow.
    cost[pair] = (0.0, -1.0) if sign > 0 else (-1.0, 0.0)
    for _ in range(MAX_STEPS):
        solution = lp.solve(cost, budget, new_cost=True)
        if solution is None:
            return None
        if (
            not math.isnan(ratio)
            and (least := lp.proved_bound(cost, solution.duals)) >= -most_doubt
        ):
            return Limit(ratio, max(-least, 0.0), _is_sharp(lp, cost, solution.duals))
        flow, load = solution.point[pair].tolist()
        if not load < LARGEST_RATIO * flow:
            return None
        ratio = load / flow * (1.0 + sign * MARGIN)
        cost[pair] = sign * ratio, -sign
    return None
