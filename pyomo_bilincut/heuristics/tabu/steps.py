"""The compiled steps of a walk over integer points: annealing while it is hot, then tabu search.

A tabu step takes the best move that undoes no recent one, even uphill. A row may be broken at a
weight, which grows while it is broken and falls while all rows hold.
"""

from typing import Any, NamedTuple

import numpy as np

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.kernels.compiling import inlined, inner, kernel

GROWTH = 1.04
# A row's weight stays within these multiples of a typical move's cost.
LEAST_WEIGHT, MOST_WEIGHT = 1e-3, 1e6
TOLERANCE = 1e-9
TALLY = np.dtype(
    [
        # Of the point, and of the best one that kept the rows.
        ("value", float),
        ("least", float),
        # The cost of a typical move.
        ("typical", float),
        # The heat falls by the factor with each sweep, until none is left.
        ("heat", float),
        ("cooling", float),
        ("sweeps", np.int64),
        # A variable that has moved rests for up to so many steps.
        ("tenure", float),
        # The walk ends after so many steps with no better point.
        ("patience", np.int64),
        ("step", np.int64),
        ("last_step", np.int64),
        ("random", np.uint64),
    ]
)


class Lists(NamedTuple):
    """A sparse matrix by rows."""

    starts: Ints
    places: Ints
    values: Floats


class Moves(NamedTuple):
    """Each raises one variable by 1 and lowers another. The last variable stands for none."""

    raised: Ints
    lowered: Ints
    # What each adds to the objective beyond its slopes, and what it adds to the rows.
    curvature: Floats
    changes: Lists
    hessian: Lists
    # The lower and the upper ends, of the variables and of the rows.
    bounds: Floats
    sides: Floats
    # The factor by which each row's weight falls.
    decay: Floats


class Walk(NamedTuple):
    point: Floats
    slopes: Floats
    activity: Floats
    weights: Floats
    # The first step at which each variable may move again.
    released: Floats
    best: Floats
    tally: Any


@inner
def _uniform(walk: Walk) -> float:
    """By Knuth's linear congruence. The state is the walk's own, so a run repeats."""
    tally = walk.tally[0]
    tally.random = tally.random * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return float(tally.random >> np.uint64(11)) / 2.0**53


@inner
def _breach(moves: Moves, row: int, activity: float) -> float:
    return max(moves.sides[0, row] - activity, activity - moves.sides[1, row], 0.0)


@inlined
def _cost(moves: Moves, walk: Walk, move: int) -> float:
    """With its fines. It is infinite for a move that is barred."""
    up, down, changes = moves.raised[move], moves.lowered[move], moves.changes
    if walk.point[up] >= moves.bounds[1, up] or walk.point[down] <= moves.bounds[0, down]:
        return np.inf
    if max(walk.released[up], walk.released[down]) > walk.tally[0].step:
        return np.inf
    cost = walk.slopes[up] - walk.slopes[down] + moves.curvature[move]
    for entry in range(changes.starts[move], changes.starts[move + 1]):
        row = changes.places[entry]
        after = _breach(moves, row, walk.activity[row] + changes.values[entry])
        cost += walk.weights[row] * (after - _breach(moves, row, walk.activity[row]))
    return cost


@inner
def _take(moves: Moves, walk: Walk, move: int) -> int:
    """Returns the number of entries that it has visited."""
    up, down, tally = moves.raised[move], moves.lowered[move], walk.tally[0]
    changes, hessian, entries = moves.changes, moves.hessian, 0
    tally.value += walk.slopes[up] - walk.slopes[down] + moves.curvature[move]
    for entry in range(changes.starts[move], changes.starts[move + 1]):
        walk.activity[changes.places[entry]] += changes.values[entry]
    for variable, sign in ((up, 1.0), (down, -1.0)):
        walk.point[variable] += sign
        for entry in range(hessian.starts[variable], hessian.starts[variable + 1]):
            walk.slopes[hessian.places[entry]] += sign * hessian.values[entry]
            entries += 1
        if not tally.sweeps and variable < len(walk.best):
            walk.released[variable] = tally.step + 2 + tally.tenure * _uniform(walk)
    return entries


@inlined
def _take_stock(moves: Moves, walk: Walk) -> None:
    """Weigh the rows anew, and keep the point if it is the best."""
    tally, is_broken = walk.tally[0], False
    for row in range(len(walk.activity)):
        if _breach(moves, row, walk.activity[row]) > TOLERANCE:
            walk.weights[row] = min(GROWTH * walk.weights[row], MOST_WEIGHT * tally.typical)
            is_broken = True
    if is_broken:
        return
    for row in range(len(walk.activity)):
        walk.weights[row] = max(moves.decay[row] * walk.weights[row], LEAST_WEIGHT * tally.typical)
    if tally.value < tally.least - TOLERANCE * tally.typical:
        tally.least, tally.last_step = tally.value, tally.step + tally.patience
        for variable in range(len(walk.best)):
            walk.best[variable] = walk.point[variable]


@kernel
def advance(moves: Moves, walk: Walk, work: int) -> int:
    """Go on for about so many visits of an entry, or to the end. Returns their number."""
    tally, done = walk.tally[0], 0
    while done < work and tally.step < tally.last_step:
        _take_stock(moves, walk)
        chosen, least = -1, np.inf
        for move in range(len(moves.raised)):
            cost = _cost(moves, walk, move)
            if cost == np.inf:
                continue
            done += 2 + moves.changes.starts[move + 1] - moves.changes.starts[move]
            if tally.sweeps:
                done += 4
                # Past ten times the heat, a move is as good as never taken.
                if cost < 10 * tally.heat and _uniform(walk) < np.exp(-cost / tally.heat):
                    done += 10 + _take(moves, walk, move)
            elif cost <= least and (cost := cost + 1e-7 * tally.typical * _uniform(walk)) < least:
                chosen, least = move, cost
        done += len(moves.raised) + len(walk.activity)
        if chosen >= 0:
            done += _take(moves, walk, chosen)
        tally.step += not tally.sweeps
        tally.heat, tally.sweeps = tally.heat * tally.cooling, max(tally.sweeps - 1, 0)
    return done


def load_kernel() -> None:
    """A call on no moves, with the types of a real one."""
    whole, real, ends = np.zeros(0, np.int64), np.zeros(0), np.zeros((2, 0))
    lists = Lists(whole, whole, real)
    moves = Moves(whole, whole, real, lists, lists, ends, ends, real)
    advance(moves, Walk(real, real, real, real, real, real, np.zeros(1, TALLY)), 0)
