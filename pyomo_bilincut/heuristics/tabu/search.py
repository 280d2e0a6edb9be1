"""The flips and swaps of a program over integers, and one walk by them from a start."""

from __future__ import annotations

import math

import numpy as np

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.core.budget import Work
from pyomo_bilincut.core.rows import Rows, spans
from pyomo_bilincut.heuristics.resumable import Resumable
from pyomo_bilincut.heuristics.tabu.steps import TALLY, Lists, Moves, Walk, advance
from pyomo_bilincut.heuristics.trial import Trial

# A unit is a move, or one of its entries in the rows.
SETUP, STEPS = Work("tabu search", 1e-3, 2e-7), Work("tabu search", 2e-5, 2.5e-9)
# About 20 ms, after which the clock and Ctrl-C are heard.
UNITS_PER_CALL = 8_000_000
# Where the swaps would have more entries than this, each walk draws some of them.
MOST_ENTRIES = 200_000
# A walk ends after this many steps with no better point, and one more for each variable.
PATIENCE = 1000
DECAY = 0.9
# Annealing takes a number of sweeps in this range, down to this share of its first heat.
SWEEPS, COLDEST = (300, 3000), 0.1


def walk_from(trial: Trial, start: Floats, *, anneals: bool) -> Resumable[Floats | None]:
    """The best point on the way that keeps the rows."""
    program, rows = trial.problem.program, trial.problem.restrictions.normalised()
    none, weights = np.zeros(program.size + 1), np.tile(program.cost[program.size :], 2)
    ends = program.products.T.ravel(), program.products.T[::-1].ravel()
    hessian, point = Rows.summed(*ends, weights, none), np.append(start, 0.0)
    moves = _moves(trial, rows, hessian)
    slopes = np.append(program.cost[: program.size], 0.0) + hessian.activity(point)
    typical = float(np.abs(slopes).mean() + np.abs(moves.curvature).mean()) or 1.0

    fines, tally = np.full(len(rows), typical), np.zeros(1, TALLY)
    walk = Walk(point, slopes, rows.activity(point), fines, none.copy(), start.copy(), tally)
    tally["value"], tally["least"], tally["typical"] = program.objective_at(start), np.inf, typical
    tally["tenure"] = max(trial.random.uniform(0.2, 1.0) * math.sqrt(program.size), 2.0)
    tally["patience"] = tally["last_step"] = PATIENCE + program.size
    tally["random"] = trial.random.integers(2**63)
    if anneals:
        tally["heat"] = np.sqrt(hessian.sum_by_row(hessian.values**2)).mean() / 2
        tally["sweeps"] = sweeps = int(trial.between(*SWEEPS))
        tally["cooling"] = COLDEST ** (1 / sweeps)
    while tally["step"] < tally["last_step"]:
        budget = yield from trial.allowance.wait()
        units = min(STEPS.units_in(budget.work_left) + 1, UNITS_PER_CALL)
        budget.charge(STEPS, advance(moves, walk, int(units)))
    return walk.best if tally["least"] < np.inf else None


def _moves(trial: Trial, rows: Rows, hessian: Rows) -> Moves:
    problem, size = trial.problem, trial.problem.program.size
    lower, upper = problem.lower, np.where(problem.is_cost, problem.lower, problem.upper)
    is_count = (rows.lower == rows.upper) & np.equal(*rows.extreme_sizes())
    counts, free = rows.take(is_count), np.flatnonzero(lower < upper)
    most = int(MOST_ENTRIES / (1 + 2 * len(rows.values) / len(free)))
    first, second = _swaps(counts, most, trial.random)
    nothing = np.full(len(free), size)
    raised, lowered = np.concatenate([[free, nothing], [nothing, free], [first, second]], axis=1)

    columns = Rows.summed(rows.columns, rows.row_of_entry, rows.values, np.zeros(size + 1))
    (up, of_up), (down, of_down) = spans(columns.starts, raised), spans(columns.starts, lowered)
    changes = Rows.summed(
        np.append(of_up, of_down),
        columns.columns[np.append(up, down)],
        np.append(columns.values[up], -columns.values[down]),
        np.zeros(len(raised)),
    )
    bends = _entries(hessian, raised, raised) + _entries(hessian, lowered, lowered)
    # Swaps keep a count, so there is no need to break it, unless it crosses another.
    is_crossed = np.bincount(counts.columns, minlength=size)[rows.columns] > 1
    trial.allowance.budget.charge(SETUP, len(up) + len(down) + len(hessian.values) + len(raised))
    return Moves(
        raised,
        lowered,
        bends / 2 - _entries(hessian, raised, lowered),
        Lists(changes.starts, changes.columns, changes.values),
        Lists(hessian.starts, hessian.columns, hessian.values),
        np.array([np.append(lower, -np.inf), np.append(upper, np.inf)]),
        np.array([rows.lower, rows.upper]),
        np.where(is_count & (rows.sum_by_row(is_crossed) == 0), 1.0, DECAY),
    )


def _swaps(rows: Rows, most: int, random: np.random.Generator) -> tuple[Ints, Ints]:
    """Pairs of variables that share one of these rows."""
    counts = rows.lengths**2
    total = int(counts.sum())
    drawn = np.arange(total) if total <= most else random.integers(total, size=most)
    row = np.searchsorted(counts.cumsum(), drawn, side="right")
    places = np.divmod(drawn - (counts.cumsum() - counts)[row], rows.lengths[row])
    first, second = (rows.columns[rows.starts[row] + place] for place in places)
    return first[first != second], second[first != second]


def _entries(matrix: Rows, row: Ints, column: Ints) -> Floats:
    width = len(matrix)
    keys = np.append(matrix.row_of_entry * width + matrix.columns, width**2)
    at = np.searchsorted(keys, row * width + column)
    return np.where(keys[at] == row * width + column, np.append(matrix.values, 0.0)[at], 0.0)
