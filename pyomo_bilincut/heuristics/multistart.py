"""The cheap search.

It descends by SLP from the relaxation's point, from those for other costs, and from the best.
Integers are only rounded.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.heuristics.context import HeuristicContext
from pyomo_bilincut.heuristics.elastic import ElasticProgram
from pyomo_bilincut.heuristics.local_problem import LocalProblem
from pyomo_bilincut.heuristics.resumable import Allowance, at_once
from pyomo_bilincut.heuristics.slp import Walk, fixed_walk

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
ALL_BUT_FEASIBLE = 1e-5


class Multistart:
    name = "multistart"

    def search(self, context: HeuristicContext) -> None:
        pool, budget, patience = context.pool, context.budget, context.patience
        if context.relaxed is None or context.work > 0:
            return
        box = replace(context.box, products=pool.program.products)
        elastic = ElasticProgram(LocalProblem(pool.program, box), Allowance(budget))
        walk = fixed_walk(elastic, context.relaxed)
        if elastic.breach(walk.point).max(initial=0) < ALL_BUT_FEASIBLE:
            pool.offer(at_once(walk.repaired()))
        if pool.program.integer.any():
            pool.offer(at_once(walk.descend(pool.value)))
            return
        pool.offer(_descend(elastic, context, context.relaxed))
        failures, work = 0, budget.spent + 3 * patience * WORK_PER_START
        while failures < patience and budget.spent < work and not context.is_over:
            if pool.point is not None and failures % 2:
                start: Floats | None = _kicked(context, box, pool.point, context.relaxed)
            else:
                start = _relaxed_for_other_costs(context)
            found = None if start is None else _descend(elastic, context, start)
            failures = 0 if pool.offer(found) else failures + 1


def _descend(elastic: ElasticProgram, context: HeuristicContext, start: Floats) -> Floats | None:
    problem = elastic.problem
    middle = np.mean(problem.usual_range, axis=0)
    start = start + NUDGE * problem.is_factor * (middle - start)
    walk = Walk(elastic, start, (problem.lower, problem.upper), PENALTY)
    return at_once(walk.descend(context.pool.value))


def _relaxed_for_other_costs(context: HeuristicContext) -> Floats | None:
    if (relaxation := context.relaxation) is None:
        return None
    noise = np.exp(COST_NOISE * context.random.standard_normal(len(relaxation.cost)))
    cost = relaxation.cost * noise
    if np.count_nonzero(cost) == 1:
        # The objective is one variable, and scaling its cost would change nothing.
        cost += (relaxation.box.unit_ranges[1] == 1) * np.log(noise) / len(cost)
    solution = relaxation.lp.solve(cost, context.budget, new_cost=True)
    return None if solution is None else relaxation.box.model_point(solution.point)


def _kicked(context: HeuristicContext, box: Box, best: Floats, relaxed: Floats) -> Floats:
    """The best point, changed in some products on which the relaxation disagrees with it."""
    point, relaxed = box.unit_point(best), box.unit_point(relaxed)
    doubt = np.nan_to_num(np.abs(point - relaxed)).clip(max=1)[box.products].sum(axis=1) + 0.02
    if not len(doubt):
        return best
    count = min(KICKED_PRODUCTS, len(doubt))
    factors = box.products[context.random.choice(len(doubt), count, False, doubt / doubt.sum())]
    point[factors] = point[factors].mean(axis=1, keepdims=True) < 0.5
    return box.model_point(point)
