"""The block that `bilincut.presolve` adds, over the user's own variables."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from pyomo.common.collections import ComponentSet
from pyomo.core import Binary, Constraint, ConstraintList, Objective, Var, value

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.strengthening import Strengthening
from pyomo_bilincut.modeling.forms.columns import dimensionless
from pyomo_bilincut.modeling.forms.cut_block import CutBlock, build_cut_block, write_complementarity
from pyomo_bilincut.modeling.intake.folding import is_overgrown
from pyomo_bilincut.modeling.problem import Problem
from pyomo_bilincut.modeling.reporting.report import Tightening
from pyomo_bilincut.plugin.presolving.gains import Gains

# A switch holds no variable of a wider range, whose big M would trouble a solver.
WIDEST_SWITCHED = 1e7


def build_block(problem: Problem, gains: Gains) -> tuple[CutBlock, list[Tightening]]:
    """Not yet on the model, so that a failure here leaves the model alone."""
    program, statement = problem.program, problem.statement
    found = gains.found or Strengthening(program.lower, program.upper, [])
    extraction = problem.extraction.with_program(program.with_products(found.new_products))
    found = replace(found, lower=program.lower, upper=program.upper)
    block, tightened = build_cut_block(extraction, found, conic=False), []
    count = len(problem.variables)
    lower = np.where(gains.lower > problem.lower, gains.lower, np.nan)[:count]
    upper = np.where(gains.upper < problem.upper, gains.upper, np.nan)[:count]
    for variable, least, most in zip(
        statement.variables, lower.tolist(), upper.tolist(), strict=True
    ):
        if variable.ctype is not Var or variable.fixed or (math.isnan(least) and math.isnan(most)):
            continue
        low, high = variable.bounds
        if not math.isnan(least):
            block.derived_bounds.add(dimensionless(variable) >= (low := least))
        if not math.isnan(most):
            block.derived_bounds.add(dimensionless(variable) <= (high := most))
        tightened.append(Tightening(variable.name, variable.bounds, (low, high)))
    if gains.bound > -math.inf:
        _bound_the_objective(block, problem, gains.bound)
    write_complementarity(block, statement.extraction)
    return block, tightened


def _bound_the_objective(block: CutBlock, problem: Problem, bound: float) -> None:
    """A solver need not see that a nonlinear row bounds its objective, so that gets a variable."""
    extraction = problem.statement.extraction
    objective, sign = extraction.objectives[0], extraction.model.sign
    if is_overgrown(objective.expr):
        return
    goal = dimensionless(objective.expr) if objective.expr.is_potentially_variable() else None
    if goal is None or goal.is_fixed():
        return
    if goal.polynomial_degree() == 1:
        block.proved_bound = Constraint(expr=sign * goal >= bound)
        return
    block.objective_value = Var(bounds=(None, -bound) if extraction.maximize else (bound, None))
    block.epigraph = Constraint(expr=sign * goal <= sign * block.objective_value)
    block.objective = Objective(expr=block.objective_value, sense=objective.sense)
    block.ledger.deactivated.append(objective)


def add_switch(
    block: CutBlock, problem: Problem, gains: Gains, near: tuple[Floats, Floats]
) -> None:
    """A binary that holds the nonlinear variables near the start, for a solver's interface that
    passes on only the integers of a start. Nothing else needs it, so presolve then sets it to 0."""
    statement, model = problem.statement, problem.statement.extraction.model
    places = [*model.program.products.ravel().tolist(), *model.graph.variables(*model.roots)]
    curved = ComponentSet(statement.variables[at] for at in places)
    ends = np.array([gains.lower, *near, gains.upper]).T[: model.size]
    switch, rows = Var(domain=Binary, initialize=1), []
    block.at_start = switch
    for variable, (lower, least, most, upper) in zip(
        statement.variables, ends.tolist(), strict=True
    ):
        if variable in curved and not variable.fixed and variable.is_continuous():
            level = dimensionless(variable)
            if 0 < least - lower < WIDEST_SWITCHED:
                rows.append(level - (least - lower) * switch >= lower)
            if 0 < upper - most < WIDEST_SWITCHED:
                rows.append(level + (upper - most) * switch <= upper)
    if not rows:
        return block.del_component(switch)
    block.near_start = ConstraintList(starting_index=0)
    for row in rows:
        block.near_start.add(row)


def complete_start(block: CutBlock) -> None:
    """Once the model's own variables have their values."""
    if (level := block.component("objective_value")) is not None:
        level.set_value(value(block.ledger.deactivated[0].expr), skip_validation=True)
