"""The prices at a solution: how fast the objective changes with a right-hand side or a bound.

They are the multipliers of the user's own constraints, with every discrete choice held. No cut and
no reformulation has a part in them.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core import (
    Constraint,
)

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.engines.factorable import Factorable
from pyomo_bilincut.engines.options import Options
from pyomo_bilincut.errors import ModelError
from pyomo_bilincut.modeling.blocks import blocks_in_force, suspend
from pyomo_bilincut.modeling.intake import components, folding
from pyomo_bilincut.modeling.problem import Problem
from pyomo_bilincut.solving.local_model import LocalModel, Question

# The most work for prices.
WORK = 10.0
# A solve leaves them a share of each limit and a little more, up to the largest share.
SHARE, EXTRA, LARGEST_SHARE = 0.05, 0.5, 0.25
# A local minimum whose objective is this near, relative, may be the solution's own.
NEAR = 1e-3
# It is sought within this share of each variable's size. The region then grows or shrinks.
FIRST_RADIUS, GROWTH, MOST_POLISHES = 0.02, 4.0, 8
# A periodic function is near its parabola within this distance.
PARABOLA_REACH = 0.1
NO_PRICES = (
    "There are no prices, as the solution was not shown to be a local optimum at which every "
    "function has a slope. Solve to a smaller gap, or with more time."
)


class Prices(NamedTuple):
    duals: ComponentMap
    reduced_costs: ComponentMap


class Pricer:
    """It keeps the model as it is solved, so that prices can be asked for after it has changed."""

    def __init__(self, options: Options) -> None:
        self._work_limit, self._time_limit = options.work_limit, options.time_limit
        self._question: Question | None = None
        self._known: dict[int, Prices | None] = {}

    def leaving_room(self, options: Options) -> Options:
        """The options of a solve that leaves part of its limits to the prices."""
        work, seconds = (
            limit and limit - _reserve(limit) for limit in (self._work_limit, self._time_limit)
        )
        return replace(options, work_limit=work, time_limit=seconds)

    def read(self, model: Any) -> None:
        with suppress(ModelError), ExitStack() as undo:
            every_row = components.active_members(model, Constraint)
            suspend(blocks_in_force(model), undo)
            self._question = Question(model, every_row)

    def of(self, number: int, values: Iterable[Any], call: Budget | None = None) -> Prices | None:
        """Of the solution with this number, whose `values` pair each free variable with its value.

        They take what the `call` has left. A later request has the limits to itself.
        """
        if number not in self._known and self._question is not None:
            spent = (0.0, 0.0) if call is None else (call.spent, call.seconds)
            work, seconds = (
                math.inf if limit is None else max(limit - used, _reserve(limit))
                for limit, used in zip((self._work_limit, self._time_limit), spent, strict=True)
            )
            budget = Budget(min(work, WORK), seconds)
            self._known[number] = _prices(self._question, ComponentMap(values), budget)
            if call is not None:
                call.settle(budget)
        return self._known.get(number)


def _reserve(limit: float) -> float:
    return min(SHARE * limit + EXTRA, LARGEST_SHARE * limit) if limit < math.inf else 0.0


def _prices(question: Question, levels: ComponentMap, budget: Budget) -> Prices | None:
    try:
        local = LocalModel(question, levels)
        if budget.is_spent:
            return None
        problem = Problem(local.model)
        factorable = Factorable(problem)
        point = factorable.apply(np.array([v.value for v in problem.variables], float))
    except (ModelError, *folding.EVALUATION_ERRORS):
        return None
    duals = ComponentMap((row, 0.0) for row in (*question.every_row, *local.originals.values()))
    reduced_costs = ComponentMap((v, 0.0) for v in levels if v.is_numeric_type())
    if point is None or not factorable.is_whole:
        return None
    program = factorable.extraction.program
    if not program.cost.any():
        return Prices(duals, reduced_costs)
    at_zero = [problem.position(local.copies.get(v)) for v in local.held_at_zero()]
    program = _within(program, point, [place for place in at_zero if place >= 0], 0.0)
    own, steps = (
        [place for place in map(problem.position, variables) if place >= 0]
        for variables in (local.copies.values(), local.model.steps.values())
    )
    multipliers = _multipliers_near(program, point, own, steps, len(problem.variables), budget)
    if multipliers is None:
        return None
    found = ((-multipliers if problem.extraction.maximize else multipliers) + 0.0).tolist()
    for copy, price in zip(problem.extraction.constraints, found, strict=False):
        if copy in local.originals:
            duals[local.originals[copy]] += price
    for variable, copy in local.copies.items():
        if variable in reduced_costs and (place := problem.position(copy)) >= 0:
            reduced_costs[variable] = found[len(program.rows) + place]
    return Prices(duals, reduced_costs)


def _multipliers_near(
    program: QuadraticProgram,
    point: Floats,
    own: list[int],
    steps: list[int],
    count: int,
    budget: Budget,
) -> Floats | None:
    """At the nearest local minimum. Where an optimum is flat, a solver stops well away from it."""
    from pyomo_bilincut.heuristics.local_solve import multipliers_at, solve_locally

    priced, value = _with_bounds_as_rows(program, count), program.objective_at(point)
    sizes = np.minimum(np.maximum(abs(point), 1.0), program.upper - program.lower)[own]
    trusted = _within(program, point, steps, PARABOLA_REACH)
    centre, radius = point, FIRST_RADIUS
    for _ in range(MOST_POLISHES):
        if budget.is_spent:
            return None
        found = solve_locally(_within(trusted, centre, own, radius * sizes), centre, budget)
        if found is not None:
            if abs(program.objective_at(found.point) - value) > NEAR * max(abs(value), 1.0):
                break
            moved, centre = abs(found.point - centre)[own], found.point
        if found is None or (moved > 0.99 * radius * sizes).any():
            radius *= GROWTH  # The minimum lies beyond the rim.
        elif (multipliers := multipliers_at(priced, centre, budget)) is not None:
            return multipliers
        else:
            radius /= GROWTH
    return multipliers_at(priced, point, budget)


def _within(
    program: QuadraticProgram, point: Floats, places: list[int], reach: Floats | float
) -> QuadraticProgram:
    """With the variables in these places kept near the point."""
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[places] = np.maximum(lower[places], point[places] - reach)
    upper[places] = np.minimum(upper[places], point[places] + reach)
    return replace(program, lower=lower, upper=upper)


def _with_bounds_as_rows(program: QuadraticProgram, count: int) -> QuadraticProgram:
    """Of the first variables, so that their bounds get multipliers too.

    The bounds of a nonlinear part go. They follow from the others, and would share their price.
    """
    sides = program.lower[:count], program.upper[:count]
    bounds = Rows(np.arange(count + 1), np.arange(count), np.ones(count), *sides)
    free = np.full(program.size, np.inf)
    return replace(program, rows=Rows.stack([program.rows, bounds]), lower=-free, upper=free)
