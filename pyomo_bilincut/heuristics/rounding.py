"""The relaxation as a MILP. Its integers keep to the linear rows and to the envelopes."""

from __future__ import annotations

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats
from pyomo_bilincut.heuristics.milp import Milp
from pyomo_bilincut.heuristics.resumable import Resumable
from pyomo_bilincut.heuristics.starts import noisy_cost
from pyomo_bilincut.heuristics.trial import Trial

COST_NOISE = 0.1


def relaxed_with_integers(trial: Trial, held: Bools) -> Resumable[Floats | None]:
    """A good point for noisy costs, in which the `held` integers are the base's."""
    if (relaxation := trial.context.relaxation) is None:
        return None
    problem, box, lp = trial.problem, relaxation.box, relaxation.lp
    rows, integers, fixed = lp.rows, np.flatnonzero(problem.program.integer), np.flatnonzero(held)
    # The LP has every variable on [0, 1], and an integer needs its own units back.
    units, kinds = np.ones(len(lp.lower)), np.zeros(len(lp.lower), bool)
    units[integers], kinds[integers] = np.abs(box.scale[integers]), True
    units[units == 0] = 1.0
    lower, upper = lp.lower * units, lp.upper * units
    base = box.unit_point(np.pad(trial.base, (0, len(box.lower) - len(trial.base))))
    lower[fixed] = upper[fixed] = np.round(base[fixed] * units[fixed])
    cost = noisy_cost(trial, relaxation, COST_NOISE, 0.0) / units
    rows = rows.with_values(rows.values / units[rows.columns])
    found = yield from Milp(rows, lower, upper, kinds, cost, 0.0).solve(
        trial.allowance, trial.random
    )
    return (
        None if found is None else problem.rounded(problem.inside(box.model_point(found / units)))
    )
