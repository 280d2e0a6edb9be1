"""The prices at a solution: how fast the objective changes with a right-hand side or a bound.

They are the multipliers of the user's own constraints, with every discrete choice held. No cut and
no reformulation has a part in them.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyomo.core.expr as nodes
from pyomo.common.collections import ComponentMap
from pyomo.core import ConcreteModel, Constraint, ConstraintList, Objective, SOSConstraint, VarList
from pyomo.core.base.suffix import active_import_suffix_generator

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.errors import ModelError
from pyomo_bilincut.modeling.blocks import blocks_in_force, suspend
from pyomo_bilincut.modeling.expressions import evaluate
from pyomo_bilincut.modeling.intake import components, folding
from pyomo_bilincut.modeling.intake.cases import Case, cases_of
from pyomo_bilincut.modeling.intake.polynomials import bounded_bodies
from pyomo_bilincut.modeling.problem import Problem
from pyomo_bilincut.reductions.factorable import Factorable

logger = logging.getLogger("pyomo_bilincut")

# What prices may cost after a solve: in work, and as a share of its time limit plus seconds.
WORK, TIME_SHARE, SECONDS = 10.0, 0.05, 0.5
# A local minimum whose objective is this near, relative, is the solution's own.
NEAR = 1e-3
# A member of an SOS constraint below this is zero.
ZERO = 1e-6
NO_PRICES = (
    "There are no prices, as the solution was not shown to be a local optimum at which every "
    "function has a slope. Solve to a smaller gap, or with more time."
)
# The search knows these by their range alone. Each has its value, slope and curvature.
_PERIODIC = {
    "sin": lambda a: (math.sin(a), math.cos(a), -math.sin(a)),
    "cos": lambda a: (math.cos(a), -math.sin(a), -math.cos(a)),
    "tan": lambda a: (math.tan(a), math.cos(a) ** -2, 2 * math.tan(a) * math.cos(a) ** -2),
}


class Prices(NamedTuple):
    duals: ComponentMap
    reduced_costs: ComponentMap


def price_suffixes(model: Any) -> dict[str, Any]:
    """The importing Suffixes that ask for prices, by name."""
    return {k: suffix for k, suffix in active_import_suffix_generator(model) if k in ("dual", "rc")}


def load_prices(model: Any, prices: Prices | None) -> None:
    if prices is None:
        logger.warning(NO_PRICES)
        return
    for name, suffix in price_suffixes(model).items():
        suffix.update(prices.duals if name == "dual" else prices.reduced_costs)


def prices_at(model: Any, values: Iterable[Any], time_limit: float | None) -> Prices | None:
    """`values` pairs each free variable with its value. The model's own values are not read."""
    from pyomo_bilincut.heuristics.local_solve import multipliers_at, solve_locally

    levels = ComponentMap(values)
    budget = Budget(WORK, None if time_limit is None else TIME_SHARE * time_limit + SECONDS)
    duals = ComponentMap((row, 0.0) for row in components.active_members(model, Constraint))
    try:
        with ExitStack() as undo:
            suspend(blocks_in_force(model), undo)
            local = _LocalModel(model, levels)
        problem = Problem(local.model)
        factorable = Factorable(problem)
        point = factorable.apply(np.array([local.level(v) for v in problem.variables], float))
    except (ModelError, *folding.EVALUATION_ERRORS):
        return None
    duals.update((row, 0.0) for row in local.originals.values())
    reduced_costs = ComponentMap((v, 0.0) for v in levels if v.is_numeric_type())
    if point is None or not factorable.is_whole:
        return None
    program = factorable.extraction.program
    if not program.cost.any():
        return Prices(duals, reduced_costs)
    at_zero = [problem.position(v) for v in _held_at_zero(model, local.level)]
    program = _with_fixed(program, point, [place for place in at_zero if place >= 0])

    # Where an optimum is flat, a solver stops well away from it.
    polished = solve_locally(program, point, budget)
    if polished is not None:
        before, after = map(program.objective_at, (point, polished.point))
        point = polished.point if before - after <= NEAR * max(abs(before), 1.0) else point
    count = len(problem.variables)
    multipliers = multipliers_at(_with_bounds_as_rows(program, count), point, budget)
    if multipliers is None:
        return None
    found = ((-multipliers if problem.extraction.maximize else multipliers) + 0.0).tolist()
    for copy, price in zip(problem.extraction.constraints, found, strict=False):
        if copy in local.originals:
            duals[local.originals[copy]] += price
    for variable, price in zip(problem.variables, found[len(program.rows) :], strict=True):
        if variable in reduced_costs:
            reduced_costs[variable] = price
    return Prices(duals, reduced_costs)


class _LocalModel:
    """The constraints that hold at a solution, and the objective, over the user's variables."""

    def __init__(self, model: Any, levels: ComponentMap) -> None:
        self._levels = ComponentMap(levels)
        self.model = local = ConcreteModel()
        local.rows, local.bodies = ConstraintList(), VarList()
        # From each row that carries a price to the user's constraint.
        self.originals = ComponentMap()
        for row in self._rows_in_force(cases_of(model)):
            for body, lower, upper in bounded_bodies(row):
                if (lower, upper) != (-math.inf, math.inf):
                    sides = [None if math.isinf(side) else side for side in (lower, upper)]
                    copy = local.rows.add((sides[0], self._plain(body, row), sides[1]))
                    self.originals[copy] = row
        for goal in components.unconditional(model, Objective):
            local.goal = Objective(expr=self._plain(goal.expr, goal), sense=goal.sense)

    def level(self, variable: Any) -> float:
        return variable.value if variable.fixed else self._levels.get(variable, 0.0)

    def _rows_in_force(self, case: Case) -> Iterator[Any]:
        yield from case.rows
        for inner in (each for choice in case.choices for each in choice.cases):
            if self.level(inner.block.binary_indicator_var) > 0.5:
                yield from self._rows_in_force(inner)

    def _plain(self, body: Any, owner: Any) -> Any:
        """A body that is not quadratic gets a variable, so that its price stands on one row."""
        body = folding.folded(body, owner)
        if folding.is_number(body):
            return nodes.SumExpression([body])
        if body.polynomial_degree() in (0, 1, 2):
            return body
        variable = self.model.bodies.add()
        self._levels[variable] = evaluate(body, self.level)
        walker = nodes.StreamBasedExpressionVisitor(exitNode=self._expanded)
        self.model.rows.add(variable == walker.walk_expression(body))
        return variable

    def _expanded(self, node: Any, arguments: list[Any]) -> Any:
        """With each periodic function replaced by its parabola at the solution."""
        if not arguments:
            return node
        if node.is_named_expression_type():
            return arguments[0]
        if not (isinstance(node, nodes.UnaryFunctionExpression) and node.getname() in _PERIODIC):
            return node.create_node_with_local_data(arguments)
        centre = evaluate(arguments[0], self.level)
        value, slope, curvature = _PERIODIC[node.getname()](centre)
        step = self.model.bodies.add()
        self.model.rows.add(step == arguments[0] - centre)
        return value + slope * step + curvature / 2 * step**2


def _held_at_zero(model: Any, level: Any) -> Iterator[Any]:
    for ordered in components.active_members(model, SOSConstraint):
        members = [v for v, _ in sorted(ordered.get_items(), key=lambda item: item[1])]
        used = [place for place, v in enumerate(members) if abs(level(v)) > ZERO]
        # The members that may move are those in use, and a neighbour where there is room for one.
        first = min(min(used, default=0), max(len(members) - ordered.level, 0))
        yield from members[:first] + members[first + ordered.level :]


def _with_fixed(program: QuadraticProgram, point: Floats, places: list[int]) -> QuadraticProgram:
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[places] = upper[places] = point[places]
    return replace(program, lower=lower, upper=upper)


def _with_bounds_as_rows(program: QuadraticProgram, count: int) -> QuadraticProgram:
    """Of the first variables, so that their bounds get multipliers too.

    The bounds of a nonlinear part go. They follow from the others, and would share their price.
    """
    sides = program.lower[:count], program.upper[:count]
    bounds = Rows(np.arange(count + 1), np.arange(count), np.ones(count), *sides)
    free = np.full(program.size, np.inf)
    return replace(program, rows=Rows.stack([program.rows, bounds]), lower=-free, upper=free)
