"""A dive: round the integers one by one, and let an SLP step repair the rows after each."""

from __future__ import annotations

import copy
import math

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats, Ints
from pyomo_bilincut.heuristics.alternation import alternate
from pyomo_bilincut.heuristics.resumable import Resumable
from pyomo_bilincut.heuristics.slp import Iterate
from pyomo_bilincut.heuristics.trial import Trial

# The steps that may go into mending the rows: at the start, and after a rounding.
FIRST_STEPS, REPAIR_STEPS = 15, 3
FRACTIONAL = 1e-6
# One in this many open integers is rounded at once, of those that are this near, while that works.
BATCH_SHARE, SURE = 6, 0.2
# Rounding moves the point, so the step limits must not have shrunk below this.
LEAST_LIMIT = 0.2
# A dive is given up when it is this far, relative, above the value to beat.
MARGIN = 0.02
# It stops trying both ways after this many roundings that leave a row broken.
MAX_DEAD_ENDS = 4
# A MILP then chooses anew this share of the integers, near the broken rows, at this penalty.
REPAIR_SHARE, REPAIR_PENALTY = 0.4, 30.0


def dive(trial: Trial, iterate: Iterate) -> Resumable[Floats | None]:
    """Without integers, this is a plain descent."""
    program, random = trial.problem.program, trial.random
    if not (program.integer & (iterate.lower < iterate.upper)).any():
        return (yield from iterate.descend(trial.to_beat))
    is_alive = (yield from iterate.advance()) and (yield from iterate.advance())
    if not (is_alive and (yield from _mend(iterate, FIRST_STEPS))):
        return None
    # A switch that is a little on must often be on, so some dives round up from less than a half.
    threshold, dead_ends = random.choice([0.5, 0.25, 0.0, 0.0]) * trial.is_repeat, 0
    batch_share = BATCH_SHARE
    for _ in range(3 * program.integer.sum() + 20):
        point, value = iterate.point, program.objective_at(iterate.point)
        if value - MARGIN * abs(value) > trial.to_beat:
            return None
        open_ = np.flatnonzero(program.integer & (np.abs(point - np.round(point)) > FRACTIONAL))
        if not len(open_):
            break
        fraction = point[open_] % 1.0
        is_up = fraction > threshold
        distance = np.abs(is_up - fraction)
        order = np.argsort(distance + 0.2 * random.random(len(open_)))
        chosen, batch = order[:1], order[: len(order) // batch_share]
        if len(batch := batch[distance[batch] < SURE]) > 1:
            child = yield from _rounded(iterate, open_[batch], is_up[batch])
            if child is not None and child.slack.sum() <= iterate.slack.sum() + FRACTIONAL:
                iterate = trial.iterates[-1] = child
                continue
            batch_share *= 2
        child = yield from _rounded(iterate, open_[chosen], is_up[chosen])
        if child is None or (child.is_broken and dead_ends < MAX_DEAD_ENDS):
            other = yield from _rounded(iterate, open_[chosen], ~is_up[chosen])
            if child is None or (other is not None and other.slack.sum() < child.slack.sum()):
                child = other
        if child is None:
            break
        iterate = trial.iterates[-1] = child
        dead_ends += iterate.is_broken
    found = yield from trial.polished(iterate.point)
    if found is not None or trial.to_beat < math.inf:
        return found
    iterate = trial.iterates[-1]
    free = trial.around_breach(iterate, REPAIR_SHARE) if iterate.is_broken else program.integer
    return (yield from alternate(trial, iterate.point, REPAIR_PENALTY, free))


def _mend(iterate: Iterate, steps: int) -> Resumable[bool]:
    for _ in range(steps):
        if not iterate.is_broken:
            break
        if not (yield from iterate.advance()):
            return False
    return True


def _rounded(iterate: Iterate, variables: Ints, up: Bools) -> Resumable[Iterate | None]:
    """A copy of the iterate, some steps after the variables were bounded."""
    child = copy.copy(iterate)
    child.lower, child.upper = iterate.lower.copy(), iterate.upper.copy()
    child.limits = np.maximum(iterate.limits, LEAST_LIMIT)
    child.lower[variables[up]] = np.ceil(iterate.point[variables[up]])
    child.upper[variables[~up]] = np.floor(iterate.point[variables[~up]])
    is_alive = (yield from child.advance()) and (
        iterate.is_broken or (yield from _mend(child, REPAIR_STEPS))
    )
    return child if is_alive else None
