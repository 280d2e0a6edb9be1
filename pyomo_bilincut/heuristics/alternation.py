"""The penalised alternation: fix one side of the products, solve the LP or MILP left, and swap.

Its steps have no limit and see the integers, so it travels further than SLP. It can stall short of
a local minimum, so SLP finishes.
"""

from __future__ import annotations

import math

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats
from pyomo_bilincut.heuristics.resumable import Resumable
from pyomo_bilincut.heuristics.slp import HIGHEST_PENALTY
from pyomo_bilincut.heuristics.trial import Trial

MAX_SWAPS, LEAST_GAIN = 24, 1e-3
# MILPs are dear, so there are few, and after each every penalty grows by this factor.
MAX_MILPS, PENALTY_GROWTH = 4, 6.0
# This often a MILP fixes no side and takes tangent planes, so that a shut flow and its factor can
# open together.
TANGENT_SHARE = 0.25
# After the first MILP, only this share of the integers may change: those near the broken rows.
REPAIR_SHARE = 0.5
# It is given up when it is this far, relative, above the value to beat.
MARGIN = 0.02


def alternate(trial: Trial, start: Floats, penalty: float) -> Resumable[Floats | None]:
    problem, elastic = trial.problem, trial.elastic
    integer = problem.program.integer
    if integer.any() and not problem.has_integer_factors:
        return (yield from alternate_with_integers(trial, start, penalty, integer))
    walk = trial.walk(problem.rounded(start), penalty)
    colour, last = trial.random.random() < 0.7, math.inf
    for swap in range(MAX_SWAPS):
        point = problem.rounded(walk.point)
        bounds = problem.fixing(problem.graph.cover(colour, trial.random), point)
        linearised = point, bounds, elastic.slopes(walk.cost, point), walk.penalties
        if integer.any():
            step = yield from elastic.integer_step(*linearised, trial.random)
        else:
            step = yield from elastic.step(*linearised)
        if step is not None:
            walk.take(step)
        # The start's side may break the linear rows, and SLP mends those.
        elif swap or not (yield from walk.advance()):
            break
        colour, value = not colour, problem.program.objective_at(walk.point)
        if not walk.is_broken:
            if value > last - LEAST_GAIN * abs(value):
                break
            last = value
    return (yield from trial.polished(walk.point))


def alternate_with_integers(
    trial: Trial, start: Floats, penalty: float, free: Bools
) -> Resumable[Floats | None]:
    """A MILP chooses the `free` integers, and SLP moves the other side for that choice."""
    problem, elastic, random = trial.problem, trial.elastic, trial.random
    integer, point = problem.program.integer, problem.rounded(start)
    walk = trial.walk(point, penalty)
    penalties = walk.penalties
    for _ in range(MAX_MILPS):
        point, held = walk.point, integer & ~free
        slopes = elastic.slopes(problem.program.cost, point)
        # A fixed flow would decide its switch, so fix the qualities, unless they are integers.
        colour = random.random() < 0.5 if problem.has_integer_factors else True
        if random.random() < (0.5 if len(problem.program.functions) else TANGENT_SHARE):
            side = problem.graph.cover(colour, random) & ~integer
            radius = np.where(side, trial.between(0.05, 1.0) * walk.reach(), np.inf)
        else:
            radius = np.where(problem.graph.cover(colour, random), 0.0, np.inf)
        for limit in radius, np.inf:
            near = np.where(held, 0.0, limit)
            bounds = (
                np.maximum(problem.lower, point - near),
                np.minimum(problem.upper, point + near),
            )
            linearised = point, bounds, slopes, penalties
            if (step := (yield from elastic.integer_step(*linearised, random))) is not None:
                break
        else:
            return None
        value = problem.program.objective_at(step.point)
        is_stale = not trial.is_new(step.point) and value + LEAST_GAIN * abs(value) > trial.to_beat
        if is_stale or value - MARGIN * abs(value) > trial.to_beat:
            return None
        if (found := (yield from trial.polished(step.point))) is not None:
            return found
        walk = trial.walks[-1]
        broken = walk.slack + step.slack > 1e-6
        penalties = np.minimum(penalties * PENALTY_GROWTH ** (1 + broken), HIGHEST_PENALTY)
        if walk.is_broken:
            free = trial.around_breach(walk, REPAIR_SHARE)
    return None
