"""A model's nonlinear rows as the text that a checkpoint of version 1 has in its hash."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core import Block, ConcreteModel, SortComponents, Var
from pyomo.repn.quadratic import QuadraticRepnVisitor
from pyomo.repn.util import OrderedVarRecorder

from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.model.building import Entries, QuadraticRow, sides_of
from pyomo_bilincut.model.model import NO_SOURCE, Model
from pyomo_bilincut.modeling.intake import folding
from pyomo_bilincut.modeling.intake.extraction import Extraction
from pyomo_bilincut.modeling.intake.sides import bounded_bodies, expression_of
from pyomo_bilincut.modeling.writer import ExpressionWriter


def old_texts(written: Extraction, model: Model) -> list[tuple[str, float, float]]:
    """Each body with its sides. `model` is the reduced one."""
    cases, rows = written.model.cases, model.program.rows
    if any(
        folding.is_overgrown(expression_of(owner))
        for owner in written.nonlinear + written.objectives
    ):
        return []
    always = set(cases.constraints if cases else range(len(written.owners)))
    sources = dict.fromkeys(row.source for row in model.nonlinear if row.source in always)
    found = [
        (str(folding.folded(body, written.owners[source])), lower, upper)
        for source in sources
        for body, lower, upper in bounded_bodies(written.owners[source])
    ]
    added = [row for row in model.nonlinear if row.source not in always]
    newest = [max(model.graph.variables(row.body)) for row in added]
    kept, size = sum(source in always for source in written.model.sources), written.model.size

    holder = ConcreteModel()
    holder._bilincut_disjunctions = block = Block()

    def variable(at: int) -> Any:
        """The variables and rows that stood for Disjuncts were numbered together, from 2."""
        if at < size:
            return written.variables[at]
        before = np.append(rows.row_of_entry[rows.columns == at], kept)[0] - kept
        number = 2 + at - size + before + sum(each < at for each in newest)
        block.add_component(f"_bilincut_added_{number}", made := Var())
        return made

    write = ExpressionWriter(model.graph, variable, opaque=written.opaque)
    found += [(str(write(row.body)), float(row.lower), float(row.upper)) for row in added]
    if written.objective is not None and model.objective is not None:
        text = str(folding.folded(written.objective.expr, written.objective))
        found.append((text, model.objective_row.lower, model.objective_row.upper))
    return found


def old_program(extraction: Extraction) -> QuadraticProgram:
    """The program with the roundings of Pyomo's visitor, which then multiplied the rows out."""
    program, model = extraction.program, extraction.model
    index = {id(variable): at for at, variable in enumerate(extraction.variables)}
    recorder = OrderedVarRecorder({}, {}, SortComponents.ORDERED_INDICES)
    visitor = QuadraticRepnVisitor({}, var_recorder=recorder)

    def terms(owner: Any, body: Any, sign: float = 1.0) -> dict[tuple[int, ...], float]:
        found = visitor.walk_expression(folding.folded(body, owner))
        weights = {(key,): w for key, w in found.linear.items()} | (found.quadratic or {})
        weights = {key: w for key, w in weights.items() if w and index.keys() >= set(key)}
        weights[()] = found.constant
        return {tuple(map(index.__getitem__, key)): sign * w for key, w in weights.items()}

    rows = [
        QuadraticRow("", terms(owner, body), lower, upper, NO_SOURCE)
        for owner in extraction.quadratic_rows
        for body, lower, upper in bounded_bodies(owner)
    ]
    goals = extraction.objectives if program.has_objective else []
    cost = next((terms(goal, goal.expr, model.sign) for goal in goals), {})
    entries = Entries.of([*(row.terms for row in rows), cost])
    products, matrix, costs = entries.matrix(program.size, *sides_of(rows))
    return replace(program, products=products, rows=matrix, cost=costs, offset=cost.get((), 0.0))
