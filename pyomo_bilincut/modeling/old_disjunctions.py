"""A model's disjunctions as the Pyomo rows that a checkpoint of version 1 hashed.

The rules were today's. But a row's terms stood in another order, and so did the hull's copies.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np
import pyomo.core.expr as nodes
from pyomo.core import (
    Block,
    ConcreteModel,
    Constraint,
    Integers,
    Reals,
    Reference,
    SOSConstraint,
    Var,
    quicksum,
)

from pyomo_bilincut.model.building import Formula, ModelBuilder
from pyomo_bilincut.model.graph import GraphBuilder, Node
from pyomo_bilincut.model.intervals import Interval, Ranges
from pyomo_bilincut.model.model import GraphRow, Model
from pyomo_bilincut.model.terms import quadratic_terms
from pyomo_bilincut.modeling.intake import folding
from pyomo_bilincut.modeling.intake.extraction import Extraction
from pyomo_bilincut.modeling.intake.sides import bounded_bodies
from pyomo_bilincut.modeling.old_texts import OldReader
from pyomo_bilincut.modeling.problem import Problem
from pyomo_bilincut.modeling.writer import pyomo_operation
from pyomo_bilincut.reductions.disjunct_rows import DisjunctRow
from pyomo_bilincut.reductions.disjunctions import DisjunctionWriter

# The place of a variable that has no match today.
NOWHERE = -1


def as_rewritten(problem: Problem) -> tuple[Problem, list[int]]:
    """The problem as that release wrote it, and where each of its variables stands today."""
    written = problem.statement.extraction
    rows = _PyomoRows(written)
    old = _OldWriter(rows, written, problem.disjunctions == "hull").model
    today = dict(zip(_meanings(problem.model), range(problem.model.size), strict=True))
    meanings, twin = _meanings(old), Problem(rows.holder)
    number = {id(variable): at for at, variable in rows.variables.items()}
    return twin, [today.get(meanings[number[id(each)]], NOWHERE) for each in twin.variables]


def _meanings(model: Model) -> list[tuple[str, float, int]]:
    """Each variable's name, its value while all is switched off, and its rank among its like."""
    levels, zero = np.zeros(model.size), dict.fromkeys(range(model.size), 0.0)
    for at, node in model.definitions:
        levels[at] = model.graph.value(node, zero)
    ranks: dict[str, Any] = defaultdict(count)
    pairs = zip(model.program.variable_names, levels.tolist(), strict=True)
    return [(name, level, next(ranks[name])) for name, level in pairs]


class _PyomoRows(ModelBuilder):
    """Puts the added variables and rows on a block, numbered together, beside the user's own."""

    def __init__(self, written: Extraction) -> None:
        super().__init__(written.model)
        assert written.model.cases is not None
        self.holder, self.expressions = ConcreteModel(), dict[int, Any]()
        always = [written.owners[source] for source in written.model.cases.constraints]
        self.holder.rows, self.holder.goal = Reference(always), Reference(written.objectives)
        for at, (_, level, members, weights) in enumerate(written.model.sets):
            index, by_member = list(members), dict(zip(members, weights, strict=True))
            made = SOSConstraint(var=written.variables, index=index, weights=by_member, sos=level)
            self.holder.add_component(f"set_{at}", made)
        self.holder._bilincut_disjunctions = self._block = Block()
        self.variables = {at: v for at, v in enumerate(written.variables) if v.ctype is Var}
        self._numbers = count(1)
        self._one = self._put(Var())
        self._one.fix(1)

    def _put(self, component: Any) -> Any:
        self._block.add_component(f"_bilincut_added_{next(self._numbers)}", component)
        return component

    def _variable(self, at: int) -> Any:
        if at not in self.variables:  # An added one, or the binary one of a BooleanVar.
            domain = Integers if self.integer[at] else Reals
            self.variables[at] = self._put(Var(bounds=self.bounds[at], domain=domain))
        return self.variables[at]

    def add_variable(self, *given: Any, **named: Any) -> Formula:
        added = super().add_variable(*given, **named)
        self._variable(len(self.bounds) - 1)
        return added

    def add(self, row: GraphRow) -> None:
        body = self.expression(row.body)
        body = self._one + (body - 1) if folding.is_number(body) else body
        self._put(Constraint(expr=(row.lower, body, row.upper)))

    def expression(self, root: int) -> Any:
        def visit(_: int, node: Node, arguments: list[Any]) -> Any:
            if arguments:
                return pyomo_operation(node.kind)(*arguments)
            return node.number if node.kind == "constant" else self._variable(int(node.number))

        return self.graph.fold(root, visit, self.expressions)


class _OldWriter(DisjunctionWriter):
    def __init__(self, rows: _PyomoRows, written: Extraction, prefers_hull: bool) -> None:
        assert written.model.cases is not None
        self._pyomo, self._reader = rows, OldReader(written)
        sources = {source for case in written.model.cases.family() for source in case.constraints}
        self._unread = {
            source: self._split(written.owners[source])
            for source in sorted(sources - {*written.model.cases.constraints})
        }
        self._bodies: dict[DisjunctRow, Any] = {}
        super().__init__(written.model, prefers_hull=prefers_hull, builder=rows)

    def _split(self, owner: Any) -> list[tuple[Any, float]]:
        """The terms that vary and the constant of each body, the quadratic ones first."""
        quadratic, others = [], []
        for body, *_ in bounded_bodies(owner):
            whole = folding.folded(body, owner)
            if (terms := self._reader.terms(owner, whole)) is not None:
                quadratic.append((quicksum(self._reader.products(terms)), float(terms[()])))
            else:
                found = list(_terms_from_last(whole))
                varying = (term for term in found if not folding.is_number(term))
                others.append((quicksum(varying), sum(filter(folding.is_number, found))))
        return quadratic + others

    def _read(self, row: GraphRow, ranges: Ranges) -> DisjunctRow:
        body, constant = self._unread[row.source].pop(0)
        variables = [self._reader.index[id(each)] for each in folding.identify_variables(body)]
        old = replace(DisjunctRow.of(row, self._pyomo, ranges, constant), variables=variables)
        if quadratic_terms(self._pyomo.graph, row.body) is None:
            old = replace(old, body=_last_term_first(self._pyomo.graph, row.body))
        self._bodies[old] = body
        return old

    def _body_over(self, row: DisjunctRow, copies: Mapping[int, int]) -> int:
        node = self._pyomo.graph.node("written", (), len(self._pyomo.graph.nodes))
        stand_ins = {at: self._pyomo.expression(copy) for at, copy in copies.items()}
        self._pyomo.expressions[node] = self._substituted(row, stand_ins)
        return node

    def _sides_at(self, row: DisjunctRow, point: Mapping[int, float]) -> Interval:
        return (self._substituted(row, point),) * 2

    def _substituted(self, row: DisjunctRow, stand_ins: Mapping[int, Any]) -> Any:
        def combine(node: Any, parts: list[Any]) -> Any:
            if all(map(folding.is_number, parts)):
                return folding.applied(node, parts)
            return node.create_node_with_local_data(tuple(parts))

        index: Any = self._reader.index
        return folding.walk(
            self._bodies[row], lambda leaf: stand_ins.get(index.get(id(leaf)), leaf), combine, {}
        )


def _terms_from_last(body: Any) -> Iterator[Any]:
    """The terms of a folded expression, each with its factors multiplied into one."""
    if folding.is_overgrown(body):
        raise ValueError("That release could not hash it.")
    waiting = [(1.0, body)]
    while waiting:
        factor, node = waiting.pop()
        if isinstance(node, nodes.SumExpression):
            waiting += [(factor, term) for term in node.args]
        elif isinstance(node, nodes.NegationExpression):
            waiting.append((-factor, node.arg(0)))
        elif isinstance(node, nodes.ProductExpression) and any(map(folding.is_number, node.args)):
            rest, number = sorted(node.args, key=folding.is_number)
            waiting.append((factor * number, rest))
        elif isinstance(node, nodes.DivisionExpression) and folding.is_number(node.arg(1)):
            waiting.append((factor / node.arg(1), node.arg(0)))
        else:
            yield factor * node


def _last_term_first(graph: GraphBuilder, body: int) -> int:
    """Its terms in new nodes. A base point depends on which is the first to have no value."""

    def copied(_: int, node: Node, arguments: list[int]) -> int:
        graph.nodes.append(node._replace(arguments=tuple(arguments)))
        return len(graph.nodes) - 1

    terms, waiting = [], [body]
    while waiting:
        kind, arguments, _ = graph[index := waiting.pop()]
        is_multiple = kind == "product" and any(map(graph.constant_at, arguments))
        if kind in ("sum", "negation") or is_multiple:
            waiting += arguments
        else:
            terms.append(graph.fold(index, copied))
    return graph.node("sum", tuple(terms), 0.0)
