"""A model whose products are far from the origin, as a copy in which they are near it.

Solvers multiply `(x - y)**2` out. Where both are in the millions, its terms cancel to less than
their rounding, and a solver then loses solutions or calls the model infeasible.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.common.modeling import unique_component_name
from pyomo.core import Block, Constraint, Integers, Objective, Reals
from pyomo.gdp import Disjunct

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.errors import ModelError
from pyomo_bilincut.modeling import sizes
from pyomo_bilincut.modeling.blocks import remove_cuts
from pyomo_bilincut.modeling.intake import components, folding
from pyomo_bilincut.modeling.intake.additions import Additions
from pyomo_bilincut.modeling.intake.leaves import identify_variables
from pyomo_bilincut.modeling.problem import Problem
from pyomo_bilincut.reductions.disjunctions import problem_of

NAME = "origin"
# A row is moved if its products are this many times as large as what is left of it afterwards.
CANCELLATION = 1e7


def near_the_origin(problem: Problem, budget: Budget) -> Problem:
    """The problem itself, unless some of its variables are better measured from their bounds."""
    statement = problem.statement
    origins = _origins(statement.extraction.program)
    if not origins.any():
        return problem
    try:
        model, copies = components.clone_of_block(statement.model)
        remove_cuts(model)
        own = [copies.get(id(variable), variable) for variable in statement.variables]
        far = np.flatnonzero(origins).tolist()
        distances = _measure_from(model, [(own[at], float(origins[at])) for at in far])
    except ModelError:  # It cannot be copied, or not written out.
        return problem
    moved = problem_of(model, problem.disjunctions, budget)
    moved.disjunctions, inner = problem.disjunctions, moved.statement
    for at, distance in zip(far, distances, strict=True):
        if id(own[at]) in inner.index or id(distance) not in inner.index:
            return problem  # An ordered set or a logical constraint has the variable itself.
        own[at] = distance
    moved.statement = replace(
        statement,
        positions=np.append(inner.positions, -1)[[inner.index.get(id(v), -1) for v in own]],
        origins=np.pad(origins, (0, len(own) - len(origins))),
        added=inner.added,
        kept={**copies, id(inner): inner, id(problem): problem},
    )
    return moved


def _origins(program: QuadraticProgram) -> Floats:
    """For each variable the whole number to measure it from, which is mostly 0."""
    origins = np.round(np.clip(0.0, program.lower, program.upper))
    wanted = np.zeros(program.size, bool)
    if origins[program.products].any():
        used = np.flatnonzero(program.cost)
        goal = Rows.of([(used, program.cost[used], -np.inf, np.inf)])
        rows = Rows.stack([program.rows, goal])
        left = sizes.centred(replace(program, rows=rows)).rows
        is_product = rows.columns >= program.size
        before = rows.sum_by_row(
            is_product * abs(rows.values * program.columns_at(origins)[rows.columns])
        )
        is_far = before > CANCELLATION * left.extreme_sizes()[1]
        wanted[program.variables_in(rows.columns[is_product & is_far[rows.row_of_entry]])] = True
    return np.where(wanted, origins, 0.0)


def _measure_from(model: Any, moves: list[tuple[Any, float]]) -> list[Any]:
    """Write the model in each variable's distance from its origin, and return those."""
    additions, distances, stand_ins = Additions(), [], {}
    for variable, origin in moves:
        label = f"({variable.name} {'-' if origin > 0 else '+'} {abs(origin):.15g})"
        bounds = tuple(None if end is None else end - origin for end in variable.bounds)
        domain = Integers if variable.is_integer() else Reals
        distances.append(distance := additions.variable(label, bounds=bounds, domain=domain))
        stand_ins[id(variable)] = distance + origin

    def rebuilt(node: Any, arguments: list[Any]) -> Any:
        return node.create_node_with_local_data(tuple(arguments))

    known: dict[int, Any] = {}
    for kind in (Constraint, Objective):
        for owner in components.active_members(model, kind, (Block, Disjunct)):
            if any(id(variable) in stand_ins for variable in identify_variables(owner.expr)):
                owner.set_value(
                    folding.walk(owner.expr, lambda v: stand_ins.get(id(v), v), rebuilt, known)
                )
    model.add_component(unique_component_name(model, "_bilincut_origin"), additions.block)
    return distances
