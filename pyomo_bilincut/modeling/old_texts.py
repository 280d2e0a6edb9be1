"""A model's rows as a checkpoint of version 1 hashed them: by Pyomo's text, or its weights."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, takewhile
from typing import Any

from pyomo.core import SortComponents
from pyomo.core.base.var import VarData
from pyomo.core.expr import MonomialTermExpression, ProductExpression, SumExpression
from pyomo.repn.quadratic import QuadraticRepnVisitor
from pyomo.repn.util import OrderedVarRecorder

from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.model.building import Entries, QuadraticRow, sides_of
from pyomo_bilincut.model.model import NO_SOURCE, Model
from pyomo_bilincut.model.terms import Terms
from pyomo_bilincut.modeling.intake import folding
from pyomo_bilincut.modeling.intake.extraction import Extraction
from pyomo_bilincut.modeling.intake.sides import bounded_bodies, expression_of


def old_texts(written: Extraction, model: Model) -> list[tuple[str, float, float]]:
    """Each body with its sides. `model` is the reduced one."""
    if any(
        folding.is_overgrown(expression_of(owner))
        for owner in written.nonlinear + written.objectives
    ):
        return []
    sources = dict.fromkeys(row.source for row in model.nonlinear)
    found = [
        (str(folding.folded(body, written.owners[source])), lower, upper)
        for source in sources
        for body, lower, upper in bounded_bodies(written.owners[source])
    ]
    if written.objective is not None and model.objective is not None:
        text = str(folding.folded(written.objective.expr, written.objective))
        found.append((text, model.objective_row.lower, model.objective_row.upper))
    return found


class OldReader:
    """Multiplies out by Pyomo's visitor, which notes when it has `met` each variable."""

    def __init__(self, extraction: Extraction) -> None:
        self._variables = extraction.variables
        self.index = {id(variable): at for at, variable in enumerate(self._variables)}
        self.met: dict[int, int] = {}
        self._recorder = OrderedVarRecorder({}, self.met, SortComponents.ORDERED_INDICES)

    def terms(self, owner: Any, body: Any, sign: float = 1.0) -> Terms | None:
        """None if it is not quadratic."""
        if type(body) is SumExpression:  # Its terms of the form `c*x*y` were read first.
            for variable in chain.from_iterable(map(_plain_factors, body.args)):
                if id(variable) not in self.met:
                    self._recorder.add(variable)
            body = SumExpression(sorted(body.args, key=lambda term: len(_plain_factors(term)) < 2))
        if folding.is_overgrown(body):
            return None
        visitor = QuadraticRepnVisitor({}, var_recorder=self._recorder)
        try:
            found = visitor.walk_expression(folding.folded(body, owner))
        except (AttributeError, TypeError, ValueError):  # It fails on some nonlinear nodes.
            return None
        if found.nonlinear is not None:
            return None
        weights = {(key,): w for key, w in found.linear.items()} | (found.quadratic or {})
        weights = {key: w for key, w in weights.items() if w and self.index.keys() >= set(key)}
        weights[()] = found.constant
        return {tuple(map(self.index.__getitem__, key)): sign * w for key, w in weights.items()}

    def products(self, terms: Terms) -> Iterator[Any]:
        """The terms that vary, as expressions."""
        for key in filter(None, terms):
            factors = sorted((self._variables[at] for at in key), key=lambda v: self.met[id(v)])
            yield math.prod(factors, start=terms[key])


def old_program(extraction: Extraction) -> tuple[QuadraticProgram, dict[int, int]]:
    """The program as Pyomo's visitor multiplied it out, and when that met each variable."""
    program, model, reader = extraction.program, extraction.model, OldReader(extraction)
    terms, met = reader.terms, reader.met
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
    return program, {at: met[key] for key, at in reader.index.items() if key in met}


def _plain_factors(term: Any) -> list[Any]:
    """Of a product `c*x*y`, the factors up to the first that is no free variable."""
    if type(term) is not ProductExpression:
        return []
    weight, (x, y) = 1.0, term.args
    if type(x) is MonomialTermExpression:
        weight, x = x.args
    elif type(y) is ProductExpression:
        weight, (x, y) = x, y.args
    factors = (x, y) if type(weight) in (float, int) else ()
    return list(takewhile(lambda v: isinstance(v, VarData) and not v.fixed, factors))
