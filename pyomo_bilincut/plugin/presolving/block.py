"""The block that `bilincut.presolve` adds, over the user's own variables."""

from __future__ import annotations

import numpy as np
from pyomo.core import Binary, Constraint, ConstraintList, Objective, Var

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.strengthening import Strengthening
from pyomo_bilincut.modeling.forms.columns import dimensionless
from pyomo_bilincut.modeling.forms.cut_block import CutBlock, build_cut_block, write_complementarity
from pyomo_bilincut.modeling.forms.selection import with_bounds_on
from pyomo_bilincut.modeling.intake.folding import is_overgrown
from pyomo_bilincut.modeling.problem import Problem

# A switch holds no variable of a wider range, whose big M would trouble a solver.
WIDEST_SWITCHED = 1e7
# With the switch off, a solution may be worse than the start by this many times its value.
FAR_WORSE = 100.0


def build_block(problem: Problem, gains: Strengthening) -> CutBlock:
    """Not yet on the model, so that a failure here leaves the model alone."""
    block = build_cut_block(problem.extraction, gains, conic=False)
    if gains.bound is not None:
        _bound_the_objective(block, problem, gains.bound)
    write_complementarity(block, problem.statement.extraction)
    return block


def own_bounds(problem: Problem, gains: Strengthening) -> Strengthening:
    """With bounds on the user's free numeric variables alone."""
    is_own = np.zeros(problem.model.size, bool)
    is_own[: len(problem.variables)] = [v.ctype is Var and not v.fixed for v in problem.variables]
    return with_bounds_on(gains, problem.program, is_own)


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
    block: CutBlock, problem: Problem, gains: Strengthening, near: tuple[Floats, Floats]
) -> None:
    """A binary that holds the nonlinear variables near the start, for a solver's interface that
    passes on only the integers of a start. Nothing else needs it, so presolve then sets it to 0."""
    statement, model = problem.statement, problem.statement.extraction.model
    curved = {*model.program.products.ravel().tolist(), *model.graph.variables(*model.roots)}
    ends = np.array([gains.lower, *near, gains.upper]).T
    costly = np.flatnonzero(model.program.cost)
    if model.objective is None and len(costly) == 1 and costly[0] < model.size:
        # An inequality lets the objective's own variable be any worse, and SCIP would take that.
        at, is_cost = int(costly[0]), model.program.cost[costly[0]] > 0
        worst = ends[at, 2] + (1 if is_cost else -1) * FAR_WORSE * max(abs(ends[at, 2]), 1.0)
        ends[at] = ends[at].clip(max=worst) if is_cost else ends[at].clip(min=worst)
        curved.add(at)
    switch, rows = Var(domain=Binary, initialize=1), []
    block.at_start = switch
    for at in sorted(curved):
        variable, (lower, least, most, upper) = statement.variables[at], ends[at].tolist()
        if not variable.fixed and variable.is_continuous():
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
