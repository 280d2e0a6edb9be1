"""Bounds and rows that keep a solver within the domains of functions.

The model has no value outside a domain, so they hold at each of its points. Without them a solver
takes a pole for a point, loses the points beside it, or returns a root of -1e-10.
"""

from __future__ import annotations

import math
from contextlib import suppress

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.model.building import ModelBuilder
from pyomo_bilincut.model.model import GraphRow, Model
from pyomo_bilincut.reductions.factoriser import Factoriser, Unreadable


def within_domains(model: Model) -> Model:
    if model.is_quadratic:
        return model
    builder, graph = ModelBuilder(model), model.graph
    rows = model.graph_rows
    if "Expr_if" in graph.kinds:  # A branch that is not taken need not have a value.
        rows = [row for row in rows if not graph.may_skip_a_branch(row.body)]
    for index in graph.below(row.body for row in rows):
        kind, arguments, _ = graph[index]
        if kind == "power" and (graph.constant_at(arguments[1]) or 0) % 1:
            base = graph[arguments[0]]
            if base.kind == "variable" and (most := builder.bounds[at := int(base.number)][1]) >= 0:
                builder.bounds[at] = max(builder.bounds[at][0], 0.0), most
    for row in rows if model.program.integer.any() else ():
        if any(builder.integer[variable] for variable in graph.variables(row.body)):
            _keep_off_poles(row, builder)
    return builder.model()


def _keep_off_poles(row: GraphRow, builder: ModelBuilder) -> None:
    """A sum of integers under a quotient, a logarithm or a negative power is a step from 0."""
    try:
        (factoriser := Factoriser(builder)).terms(row.body)
    except Unreadable:
        return
    for argument, (low, high) in factoriser.off_zero:
        sides = (low, math.inf) if low > 0 else (-math.inf, high)
        builder.add(GraphRow(f"the domain of {row.name}", argument, *sides))


def implied_bounds(
    program: QuadraticProgram, budget: Budget | None = None
) -> tuple[Floats, Floats]:
    """Each variable's bounds, with those that follow from the rows."""
    from pyomo_bilincut.core.box import Box
    from pyomo_bilincut.propagation.fbbt import Infeasible, propagate

    box = Box(program.lower, program.upper, program.products)
    with suppress(Infeasible):  # The solver will find that too.
        box = propagate(program, box, budget)
    return box.lower, box.upper
