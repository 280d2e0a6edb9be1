"""A model whose products are far from the origin, as one in which they are near it.

Solvers multiply `(x - y)**2` out. Where both are in the millions, its terms cancel to less than
their rounding, and a solver then loses solutions or calls the model infeasible.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.model import sizes
from pyomo_bilincut.model.building import ModelBuilder
from pyomo_bilincut.model.model import Model

NAME = "origin"
# A row is moved if its products are this many times as large as what is left of it afterwards.
CANCELLATION = 1e7


def near_the_origin(model: Model) -> Model:
    """The model itself, unless some of its variables are better measured from their bounds."""
    program, origins = model.program, _origins(model.program)
    if not origins.any():
        return model
    logic = (
        [rule.body for case in model.cases.family() for rule in case.logic] if model.cases else []
    )
    members = [member for each in model.sets for member in each.members]
    if origins[[*members, *model.graph.variables(*logic)]].any():  # These need their own 0.
        return model
    builder, names, stand_ins = ModelBuilder(model), list(program.variable_names), {}
    for at in np.flatnonzero(origins).tolist():
        origin = float(origins[at])
        names[at] = f"({names[at]} {'-' if origin > 0 else '+'} {abs(origin):.15g})"
        builder.bounds[at] = program.lower[at] - origin, program.upper[at] - origin
        stand_ins[at] = (builder.variable(at) + origin).node

    known: dict[int, int] = {}
    is_far = program.columns_at((origins == 0).astype(float)) == 0
    builder.kept = program.rows.sum_by_row(is_far[program.rows.columns]) == 0
    builder.nonlinear = []
    for row in [*map(builder.as_written, np.flatnonzero(~builder.kept).tolist()), *model.nonlinear]:
        builder.add(row._replace(body=builder.graph.substituted(row.body, stand_ins, known)))
    if model.objective_name is not None:
        goal = builder.as_written(None).body if model.objective is None else model.objective
        builder.set_objective(builder.graph.substituted(goal, stand_ins, known))
    moved = builder.model(origins=origins)
    start = None if moved.start is None else moved.start - origins
    return replace(moved, program=replace(moved.program, variable_names=names), start=start)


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
