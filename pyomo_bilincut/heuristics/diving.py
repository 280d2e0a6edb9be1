"""A dive: round the integers one by one, and let an SLP step repair the rows after each."""

from __future__ import annotations

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.heuristics.descent import Walk
from pyomo_bilincut.heuristics.trial import Trial

FIRST_STEPS = 5
FRACTIONAL = 1e-6
# Rounding moves the point, so the step limits must not have shrunk below this.
LEAST_LIMIT = 0.1
# A dive is given up when it is this far, relative, above the value to beat.
MARGIN = 0.02


def dive(trial: Trial, walk: Walk) -> Floats | None:
    """Without integers, this is a plain descent."""
    program, random = trial.terrain.program, trial.random
    if not program.integer.any():
        return walk.descend(trial.to_beat)
    if not all(walk.advance() for _ in range(FIRST_STEPS)):
        return None
    # A switch that is a little on must often be on, so some dives round up from less than a half.
    threshold = random.choice([0.5, 0.25, 0.0])
    for _ in range(3 * program.integer.sum() + 20):
        point = walk.point
        open_ = np.flatnonzero(program.integer & (np.abs(point - np.round(point)) > FRACTIONAL))
        if not len(open_):
            if walk.slack.max(initial=0) < 1e-6 or walk.penalties.max() > 1e5:
                break
            if not walk.advance():
                return None
            continue
        value = program.objective_at(point)
        if value - MARGIN * abs(value) > trial.to_beat:
            return None
        fraction = point[open_] % 1.0
        is_up = fraction > threshold
        chosen = (np.abs(is_up - fraction) + 0.2 * random.random(len(open_))).argmin()
        walk.limits = np.maximum(walk.limits, LEAST_LIMIT)
        if not any(_round(walk, open_[chosen], up) for up in (is_up[chosen], ~is_up[chosen])):
            return None
    return trial.polished(walk.point)


def _round(walk: Walk, variable: int, up: bool) -> bool:
    """Bound the variable and step. If there is no step, the bounds stay as they were."""
    before = walk.lower, walk.upper
    walk.lower, walk.upper = walk.lower.copy(), walk.upper.copy()
    if up:
        walk.lower[variable] = np.ceil(walk.point[variable])
    else:
        walk.upper[variable] = np.floor(walk.point[variable])
    if walk.advance():
        return True
    walk.lower, walk.upper = before
    return False
