"""The least infeasible point that a short local search finds, for a solve that found no solution.

The search minimises the sum of the violations by linear steps, and so tends to break few rows.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.heuristics.elastic import Aim, ElasticProgram
from pyomo_bilincut.heuristics.local_problem import LocalProblem
from pyomo_bilincut.heuristics.resumable import Allowance, at_once
from pyomo_bilincut.heuristics.slp import with_fixed_integers
from pyomo_bilincut.model.model import Model
from pyomo_bilincut.model.nonlinear import nonlinear_program
from pyomo_bilincut.relaxation.lp import own_highs_threads

STEPS = 30
# Each step may be this share of the last, so that the errors of the linear steps fade.
SHRINKING = 0.75


def least_infeasible(model: Model, starts: Sequence[Floats], budget: Budget) -> Floats:
    """Of the starts and the points that they lead to. A start may have NaN for no value."""
    program = nonlinear_program(model)
    with own_highs_threads(), np.errstate(all="ignore"):
        problem = LocalProblem(replace(program, cost=0 * program.cost), Box.of(program))
        elastic = ElasticProgram(problem, Allowance(budget))
        anywhere = np.random.default_rng(0).uniform(*problem.usual_range)

        def violation(point: Floats) -> float:
            return float(elastic.breach(point).sum())

        filled = (np.where(np.isnan(start), anywhere, start) for start in starts)
        starts = sorted((problem.rounded(problem.inside(each)) for each in filled), key=violation)
        return min((point for each in starts for point in _descent(elastic, each)), key=violation)


def _descent(elastic: ElasticProgram, start: Floats) -> Iterator[Floats]:
    yield start
    problem, prices = elastic.problem, np.ones(len(elastic.problem.rows))
    if problem.program.integer.any():
        aim, bounds = Aim(start, problem.program.cost, prices), (problem.lower, problem.upper)
        if step := at_once(elastic.integer_step(aim, bounds, np.random.default_rng(0))):
            yield (start := step.point)
    iterate = with_fixed_integers(elastic, start)
    for _ in range(STEPS):
        iterate.penalties = prices
        if not at_once(iterate.advance()):
            return
        iterate.limits *= SHRINKING
        yield iterate.point
