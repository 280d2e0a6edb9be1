"""The penalised alternation: fix one side of the products, solve the MILP left, and descend.

Its steps have no limit and see the integers, so it travels further than SLP.
"""

from __future__ import annotations

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats
from pyomo_bilincut.heuristics.elastic import Aim
from pyomo_bilincut.heuristics.resumable import Resumable
from pyomo_bilincut.heuristics.slp import HIGHEST_PENALTY
from pyomo_bilincut.heuristics.trial import Trial

LEAST_GAIN = 1e-3
# MILPs are dear, so there are few, and after each every penalty grows by this factor.
MAX_MILPS, PENALTY_GROWTH = 4, 6.0
# This often a MILP fixes no side and takes tangent planes, so that a shut flow and its factor can
# open together.
TANGENT_SHARE = 0.25
# After the first MILP, only this share of the integers may change: those near the broken rows.
REPAIR_SHARE = 0.5
# It is given up when it is this far, relative, above the value to beat.
MARGIN = 0.02


def alternate(trial: Trial, start: Floats, penalty: float, free: Bools) -> Resumable[Floats | None]:
    """A MILP chooses the `free` integers, and SLP moves the other side for that choice."""
    problem, elastic, random = trial.problem, trial.elastic, trial.random
    integer, point = problem.program.integer, problem.rounded(start)
    iterate = trial.iterate(point, penalty)
    penalties = iterate.penalties
    for _ in range(MAX_MILPS):
        point, held = iterate.point, integer & ~free
        aim = Aim(point, iterate.cost, penalties)
        # A fixed flow would decide its switch, so fix the qualities, unless they are integers.
        colour = random.random() < 0.5 if problem.has_integer_factors else True
        if random.random() < (0.5 if problem.program.has_functions else TANGENT_SHARE):
            side = problem.adjacency.cover(colour, random) & ~integer
            radius = np.where(side, trial.between(0.05, 1.0) * iterate.reach(), np.inf)
        else:
            radius = np.where(problem.adjacency.cover(colour, random), 0.0, np.inf)
        for limit in radius, np.inf:
            near = np.where(held, 0.0, limit)
            bounds = (
                np.maximum(problem.lower, point - near),
                np.minimum(problem.upper, point + near),
            )
            if (step := (yield from elastic.integer_step(aim, bounds, random))) is not None:
                break
        else:
            return None
        value = problem.program.objective_at(step.point)
        is_stale = not trial.is_new(step.point) and value + LEAST_GAIN * abs(value) > trial.to_beat
        if is_stale or value - MARGIN * abs(value) > trial.to_beat:
            return None
        if (found := (yield from trial.polished(step.point))) is not None:
            return found
        iterate = trial.iterates[-1]
        broken = iterate.slack + step.slack > 1e-6
        penalties = np.minimum(penalties * PENALTY_GROWTH ** (1 + broken), HIGHEST_PENALTY)
        if iterate.is_broken:
            free = trial.around_breach(iterate, REPAIR_SHARE)
    return None
