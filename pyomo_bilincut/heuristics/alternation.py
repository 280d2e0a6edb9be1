"""The penalised alternation: fix one side of the products, solve the LP or MILP left, and swap.

Its steps have no limit and see the integers, so it travels further than SLP. It can stall short of
a local minimum, so SLP finishes.
"""

from __future__ import annotations

import math

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats
from pyomo_bilincut.heuristics.descent import Walk
from pyomo_bilincut.heuristics.elastic import Step
from pyomo_bilincut.heuristics.trial import Trial

MAX_SWAPS = 24
LEAST_GAIN = 1e-3
# It is given up when it is this far, relative, above the value to beat.
MARGIN = 0.02


def alternate(
    trial: Trial, start: Floats, penalty: float, held: Bools | bool = False
) -> Floats | None:
    """The `held` variables keep their values throughout."""
    terrain, program = trial.terrain, trial.terrain.program
    walk = trial.walk(terrain.rounded(start), penalty)
    colour, last = trial.random.random() < 0.7, math.inf
    tried: set[bytes] = set()
    for swap in range(MAX_SWAPS):
        step = _step(trial, walk, terrain.cover(colour, trial.random) | held)
        if step is None and not swap:
            # The start's side breaks the linear rows.
            step = _step(trial, walk, np.zeros(program.size, bool) | held)
        if step is None:
            break
        walk.take(step)
        colour, value = not colour, program.objective_at(walk.point)
        if program.integer.any():
            # MILPs are dear: the penalties grow twice as fast, and SLP tries each new choice.
            walk.take(step)
            choice = (walk.point[program.integer] + 0.0).tobytes()
            if choice not in tried and (found := trial.polished(walk.point)) is not None:
                return found
            tried.add(choice)
            if swap > 1 and value - MARGIN * abs(value) > trial.to_beat:
                return None
        if step.slack.max(initial=0) < 1e-7:
            if value > last - LEAST_GAIN * abs(value):
                break
            last = value
    return None if program.integer.any() else trial.polished(walk.point)


def _step(trial: Trial, walk: Walk, fixed: Bools) -> Step | None:
    elastic, point = trial.elastic, walk.point
    problem = point, trial.terrain.fixing(fixed, point), elastic.slopes(walk.cost, point)
    if trial.terrain.program.integer[~fixed].any():
        return elastic.integer_step(*problem, walk.penalties, trial.milp_deadline, trial.random)
    return elastic.step(*problem, walk.penalties, trial.deadline)
