"""A dive: round the integers one by one, and let an SLP step repair the rows after each."""

from __future__ import annotations

import copy
import math

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats, Ints
from pyomo_bilincut.heuristics.alternation import alternate_with_integers
from pyomo_bilincut.heuristics.resumable import Resumable
from pyomo_bilincut.heuristics.slp import Walk
from pyomo_bilincut.heuristics.trial import Trial

# The steps that may go into mending the rows: at the start, and after a rounding.
FIRST_STEPS, REPAIR_STEPS = 15, 3
FRACTIONAL = 1e-6
# One in this many open integers is rounded at once, of those that are this near, while that works.
BATCH_SHARE, SURE = 6, 0.2
# Rounding moves the point, so the step limits must not have shrunk below this. Long steps can hide
# a breach behind the tangents, so a careful dive takes short ones and mends the true rows.
LEAST_LIMIT, CAREFUL_LIMIT, CAREFUL_BREACH = 0.2, 0.01, 1e-3
# A dive is given up when it is this far, relative, above the value to beat.
MARGIN = 0.02
# It stops trying both ways after this many roundings that leave a row broken.
MAX_DEAD_ENDS = 4
# A MILP then chooses anew this share of the integers, near the broken rows, at this penalty.
REPAIR_SHARE, REPAIR_PENALTY = 0.4, 30.0


def dive(trial: Trial, walk: Walk, careful: bool = False) -> Resumable[Floats | None]:
    """Without integers, this is a plain descent."""
    program, random = trial.problem.program, trial.random
    if not (program.integer & (walk.lower < walk.upper)).any():
        return (yield from walk.descend(trial.to_beat))
    is_alive = (yield from walk.advance()) and (yield from walk.advance())
    if not (is_alive and (yield from _mend(walk, FIRST_STEPS, careful))):
        return None
    # A switch that is a little on must often be on, so some dives round up from less than a half.
    threshold, dead_ends = random.choice([0.5, 0.25, 0.0, 0.0]) * trial.is_repeat, 0
    batch_share = BATCH_SHARE
    for _ in range(3 * program.integer.sum() + 20):
        point, value = walk.point, program.objective_at(walk.point)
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
            child = yield from _rounded(walk, open_[batch], is_up[batch], careful)
            if child is not None and child.slack.sum() <= walk.slack.sum() + FRACTIONAL:
                walk = trial.walks[-1] = child
                continue
            batch_share *= 2
        child = yield from _rounded(walk, open_[chosen], is_up[chosen], careful)
        if child is None or (child.is_broken and dead_ends < MAX_DEAD_ENDS):
            other = yield from _rounded(walk, open_[chosen], ~is_up[chosen], careful)
            if child is None or (other is not None and other.slack.sum() < child.slack.sum()):
                child = other
        if child is None:
            break
        walk = trial.walks[-1] = child
        dead_ends += walk.is_broken
    found = yield from trial.polished(walk.point)
    if found is not None or careful or trial.to_beat < math.inf:
        return found
    walk = trial.walks[-1]
    free = trial.around_breach(walk, REPAIR_SHARE) if walk.is_broken else program.integer
    return (yield from alternate_with_integers(trial, walk.point, REPAIR_PENALTY, free))


def _mend(walk: Walk, steps: int, careful: bool) -> Resumable[bool]:
    for _ in range(steps):
        is_off = careful and walk.elastic.breach(walk.point).max(initial=0) > CAREFUL_BREACH
        if not (walk.is_broken or is_off):
            break
        if not (yield from walk.advance()):
            return False
    return True


def _rounded(walk: Walk, variables: Ints, up: Bools, careful: bool) -> Resumable[Walk | None]:
    """A copy of the walk, some steps after the variables were bounded."""
    child = copy.copy(walk)
    child.lower, child.upper = walk.lower.copy(), walk.upper.copy()
    child.limits = np.maximum(walk.limits, CAREFUL_LIMIT if careful else LEAST_LIMIT)
    child.lower[variables[up]] = np.ceil(walk.point[variables[up]])
    child.upper[variables[~up]] = np.floor(walk.point[variables[~up]])
    is_alive = (yield from child.advance()) and (
        walk.is_broken or (yield from _mend(child, REPAIR_STEPS, careful))
    )
    return child if is_alive else None
