"""Choose between two ways to write a model's disjunctions, by the bounds of their relaxations.

The hull is not always the stronger: its copies share no product with the rows outside.
"""

from __future__ import annotations

import math

import numpy as np

from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.parameters import Parameters
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.core.tolerances import AGREEMENT_TOLERANCE
from pyomo_bilincut.model.model import Model
from pyomo_bilincut.reductions.factorable import factorise

# A hull with twice the variables must have a bound that is better by this share.
LEAST_GAIN = 0.1
# Where neither has a bound that says anything, it may add this many variables for each one.
MOST_BLIND_GROWTH = 2.0


def is_hull_better(hull: Model, big_m: Model, budget: Budget) -> bool:
    """Whether the hull's bound is better by enough to pay for its variables."""
    growth = hull.size / max(big_m.size, 1) - 1
    weak, strong = _telling_bound(big_m, budget.share(0.4)), _telling_bound(hull, budget)
    if weak is None and strong is None:
        # The bounds do not tell them apart. The hull is tighter once the search has begun.
        return growth <= MOST_BLIND_GROWTH and not budget.is_spent
    if weak is None or strong is None:
        return weak is None
    return strong - weak > LEAST_GAIN * growth**2 * max(abs(weak), abs(strong))


def _telling_bound(model: Model, budget: Budget) -> float | None:
    """The bound of the plain relaxation, if that is better than the variables' bounds give."""
    program = factorise(model).model.program
    from pyomo_bilincut.search.branch_and_cut import strengthen

    found = strengthen(program, Parameters(None, 0, tighten_bounds=False, threads=1), budget)
    used = np.flatnonzero(program.cost)
    objective = Rows.of([(used, program.cost[used], -math.inf, math.inf)])
    least = objective.entry_ranges(*Box.of(program).ranges)[0].sum() + program.offset
    if found.bound is None or not math.isfinite(found.bound):
        return None
    is_trivial = found.bound - least <= AGREEMENT_TOLERANCE * max(abs(found.bound), 1.0)
    return None if is_trivial else found.bound
