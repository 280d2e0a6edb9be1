"""Bounds and rows that keep a solver within the domains of functions.

The model has no value outside a domain, so they hold at each of its points. Without them a solver
takes a pole for a point, loses the points beside it, or returns a root of -1e-10.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.model.building import ModelBuilder
from pyomo_bilincut.model.model import GraphRow, Model
from pyomo_bilincut.reductions.factoriser import Factoriser, Unreadable


def within_domains(model: Model) -> Model:
    graph, rows, nodes, program = model.graph, model.graph_rows, model.nodes_in_use, model.program
    if "Expr_if" in graph.kinds:  # A branch that is not taken need not have a value.
        rows = [row for row in rows if not graph.may_skip_a_branch(row.body)]
        nodes = graph.below(row.body for row in rows)
    powers = [
        node.arguments for node in map(graph.nodes.__getitem__, nodes) if node.kind == "power"
    ]
    bases = [graph[base] for base, exponent in powers if (graph.constant_at(exponent) or 0) % 1]
    is_base = np.zeros(model.size, bool)
    is_base[[int(base.number) for base in bases if base.kind == "variable"]] = True
    if (is_raised := is_base & (program.lower < 0) & (program.upper >= 0)).any():
        lower = np.where(is_raised, 0.0, program.lower)
        model = replace(model, program=replace(program, lower=lower))
    if not (rows and program.integer.any()):
        return model
    builder = ModelBuilder(model)
    for row in rows:
        if program.integer[graph.variables(row.body)].any():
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
