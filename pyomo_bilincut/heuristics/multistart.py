"""The cheap search.

It descends by SLP from the relaxation's point, from those for other costs, and from the best.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.heuristics.elastic import ElasticProgram
from pyomo_bilincut.heuristics.prospect import Prospect
from pyomo_bilincut.heuristics.slp import Walk
from pyomo_bilincut.heuristics.terrain import Terrain

# The spread of the random factors on the costs, as a natural logarithm.
COST_NOISE = 0.4
# A restart from the best point sends this many products to their other end.
KICKED_PRODUCTS = 3
# The work for one start on a model of some hundred rows. Larger models get fewer starts.
WORK_PER_START = 0.03
# A product has no slope where both factors are 0, so a start moves this share of the way inwards.
NUDGE = 0.1
# There are few starts, so each keeps close to the rows.
PENALTY = 100.0


class Multistart:
    name = "multistart"

    def search(self, prospect: Prospect) -> None:
        pool, budget, patience = prospect.pool, prospect.budget, prospect.patience
        if pool.program.integer.any() or prospect.work > 0:
            return
        box = replace(prospect.relaxation.box, products=pool.program.products)
        elastic = ElasticProgram(Terrain(pool.program, box))
        pool.offer(_descend(elastic, prospect, prospect.relaxed))
        failures, work = 0, budget.spent + 3 * patience * WORK_PER_START
        while failures < patience and budget.spent < work and not prospect.is_over:
            if pool.point is not None and failures % 2:
                start: Floats | None = _kicked(prospect, box, pool.point)
            else:
                start = _relaxed_for_other_costs(prospect)
            found = None if start is None else _descend(elastic, prospect, start)
            failures = 0 if pool.offer(found) else failures + 1


def _descend(elastic: ElasticProgram, prospect: Prospect, start: Floats) -> Floats | None:
    terrain = elastic.terrain
    middle = np.mean(terrain.usual_range, axis=0)
    start = start + NUDGE * terrain.is_factor * (middle - start)
    walk = Walk(elastic, start, (terrain.lower, terrain.upper), PENALTY, prospect.budget)
    return walk.descend(prospect.pool.value)


def _relaxed_for_other_costs(prospect: Prospect) -> Floats | None:
    relaxation = prospect.relaxation
    noise = np.exp(COST_NOISE * prospect.random.standard_normal(len(relaxation.cost)))
    cost = relaxation.cost * noise
    if np.count_nonzero(cost) == 1:
        # The objective is one variable, and scaling its cost would change nothing.
        cost += (relaxation.box.unit_ranges[1] == 1) * np.log(noise) / len(cost)
    solution = relaxation.lp.solve(cost, prospect.budget, new_cost=True)
    return None if solution is None else relaxation.box.model_point(solution.point)


def _kicked(prospect: Prospect, box: Box, best: Floats) -> Floats:
    """The best point, changed in some products on which the relaxation disagrees with it."""
    point, relaxed = box.unit_point(best), box.unit_point(prospect.relaxed)
    doubt = np.abs(point - relaxed).clip(max=1)[box.products].sum(axis=1) + 0.02
    count = min(KICKED_PRODUCTS, len(doubt))
    factors = box.products[prospect.random.choice(len(doubt), count, False, doubt / doubt.sum())]
    point[factors] = point[factors].mean(axis=1, keepdims=True) < 0.5
    return box.model_point(point)
