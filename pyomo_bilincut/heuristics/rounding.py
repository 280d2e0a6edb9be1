"""The relaxation as a MILP. Its integers keep to the linear rows and to the envelopes."""

from __future__ import annotations

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats
from pyomo_bilincut.heuristics.elastic import MILP_OPTIONS, MINIMISE, quiet_highs, run_until
from pyomo_bilincut.heuristics.starts import noisy_cost
from pyomo_bilincut.heuristics.trial import Trial

BY_ROWS = 2
COST_NOISE = 0.1


def relaxed_with_integers(trial: Trial, held: Bools) -> Floats | None:
    """A good point for noisy costs, in which the `held` integers are the base's."""
    terrain, box, lp = trial.terrain, trial.prospect.relaxation.box, trial.prospect.relaxation.lp
    rows, integers, fixed = lp.rows, np.flatnonzero(terrain.program.integer), np.flatnonzero(held)
    # The LP has every variable on [0, 1], and an integer needs its own units back.
    units, kinds = np.ones(len(lp.lower)), np.zeros(len(lp.lower), np.int32)
    units[integers], kinds[integers] = np.abs(box.scale[integers]), 1
    units[units == 0] = 1.0
    lower, upper = lp.lower * units, lp.upper * units
    base = box.unit_point(np.pad(trial.base, (0, len(box.lower) - len(trial.base))))
    lower[fixed] = upper[fixed] = np.round(base[fixed] * units[fixed])
    highs = quiet_highs(MILP_OPTIONS)
    highs.passModel(
        *(len(units), len(rows), len(rows.values), BY_ROWS, MINIMISE, 0.0),
        *(noisy_cost(trial, COST_NOISE, 0.0) / units, lower, upper, rows.lower, rows.upper),
        *(rows.starts[:-1].astype(np.int32), rows.columns.astype(np.int32)),
        *(rows.values / units[rows.columns], kinds),
    )
    if not run_until(highs, trial.milp_deadline):
        return None
    point = box.model_point(np.array(highs.getSolution().col_value) / units)
    return terrain.rounded(terrain.inside(point))
