"""A model's rows as a checkpoint of version 1 hashed them: by Pyomo's text, or its weights."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import takewhile
from typing import Any

import numpy as np
from pyomo.core import Block, ConcreteModel, SortComponents, Var
from pyomo.core.base.var import VarData
from pyomo.core.expr import MonomialTermExpression, ProductExpression, SumExpression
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


def old_program(extraction: Extraction) -> tuple[QuadraticProgram, dict[int, int]]:
    """The program as Pyomo's visitor multiplied it out, and when that met each variable."""
    program, model = extraction.program, extraction.model
    index = {id(variable): at for at, variable in enumerate(extraction.variables)}
    met: dict[int, int] = {}
    recorder = OrderedVarRecorder({}, met, SortComponents.ORDERED_INDICES)
    visitor = QuadraticRepnVisitor({}, var_recorder=recorder)

    def terms(owner: Any, body: Any, sign: float = 1.0) -> dict[tuple[int, ...], float] | None:
        for variable in _leading_factors(body):
            if id(variable) not in met:
                recorder.add(variable)
        if folding.is_overgrown(body):
            return None
        found = visitor.walk_expression(folding.folded(body, owner))
        if found.nonlinear is not None:
            return None
        weights = {(key,): w for key, w in found.linear.items()} | (found.quadratic or {})
        weights = {key: w for key, w in weights.items() if w and index.keys() >= set(key)}
        weights[()] = found.constant
        return {tuple(map(index.__getitem__, key)): sign * w for key, w in weights.items()}

    rows = [
        QuadraticRow("", found, lower, upper, NO_SOURCE)
        for owner in extraction.owners
        for body, lower, upper in bounded_bodies(owner)
        if (found := terms(owner, body)) is not None
    ]
    cost = next((terms(goal, goal.expr, model.sign) for goal in extraction.objectives), {}) or {}
    entries = Entries.of([*(row.terms for row in rows), cost])
    products, matrix, costs = entries.matrix(program.size, *sides_of(rows))
    program = replace(program, products=products, rows=matrix, cost=costs, offset=cost.get((), 0.0))
    return program, {at: met[key] for key, at in index.items() if key in met}


def _leading_factors(body: Any) -> Iterator[Any]:
    """The variables of a sum's terms of the form `c*x*y`, which were read before the others."""
    for term in body.args if type(body) is SumExpression else ():
        if type(term) is ProductExpression:
            weight, (x, y) = 1.0, term.args
            if type(x) is MonomialTermExpression:
                weight, x = x.args
            elif type(y) is ProductExpression:
                weight, (x, y) = x, y.args
            if type(weight) in (float, int):
                yield from takewhile(lambda v: isinstance(v, VarData) and not v.fixed, (x, y))
