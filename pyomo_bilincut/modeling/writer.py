"""From a `Model` to Pyomo: its nodes as expressions, and all of it as a model of its own."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import count, pairwise
from typing import Any

import numpy as np
import pyomo.core.expr as nodes
from pyomo.core import ConcreteModel, Integers, Reals, SOSConstraint, maximize, minimize, quicksum
from pyomo.core.base.constraint import ScalarConstraint
from pyomo.core.base.objective import ScalarObjective
from pyomo.core.base.var import ScalarVar

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.collector import collector_paused
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.model.graph import ARITHMETIC, GraphView, Node
from pyomo_bilincut.model.model import Model, SpecialOrderedSet


def _power(base: Any, exponent: Any) -> Any:
    is_whole = isinstance(exponent, float) and exponent.is_integer()
    return base ** (int(exponent) if is_whole else exponent)


_OPERATIONS: dict[str, Callable[..., Any]] = {
    **ARITHMETIC,
    "power": _power,
    "abs": abs,
    "max": lambda *operands: nodes.MaxExpression(operands),
    "min": lambda *operands: nodes.MinExpression(operands),
}


def pyomo_operation(kind: str) -> Callable[..., Any]:
    """The function that makes a node of this kind from Pyomo's operands."""
    return _OPERATIONS.get(kind) or getattr(nodes, kind)


class ExpressionWriter:
    """Writes each node once. `variable` gives the expression for a variable's number."""

    def __init__(
        self,
        graph: GraphView,
        variable: Callable[[int], Any],
        known: Mapping[int, Any] | None = None,
        opaque: Mapping[str, Any] | None = None,
    ) -> None:
        """`known` has the expressions of some nodes, and `opaque` an example of each such kind."""
        self._graph, self._variable = graph, variable
        self.known, self._opaque = dict(known or {}), opaque or {}

    def __call__(self, node: int) -> Any:
        return self._graph.fold(node, self._written, self.known)

    def _written(self, _: int, node: Node, arguments: list[Any]) -> Any:
        kind = node.kind
        if kind == "constant":
            return (
                int(node.number)
                if node.number.is_integer() and abs(node.number) < 1e9
                else node.number
            )
        if kind == "variable":
            return self._variable(int(node.number))
        if kind in self._opaque:
            example = self._opaque[kind]
            return example.create_node_with_local_data(tuple(arguments)) if arguments else example
        if kind == "sum":
            return quicksum(arguments)
        if kind == "power" and self._graph.constant_at(node.arguments[1]) == 0.5:
            return nodes.sqrt(arguments[0])
        return pyomo_operation(kind)(*arguments)


def quadratic_bodies(program: QuadraticProgram, rows: Rows, variables: Sequence[Any]) -> list[Any]:
    """The expression of each row over the program's columns, or 0.0 for a row with no term."""
    size, products, terms = program.size, program.products.tolist(), []
    # Making the nodes directly is several times quicker than Pyomo's operators.
    for column, weight in zip(rows.columns.tolist(), rows.values.tolist(), strict=True):
        if column < size:
            terms.append(nodes.MonomialTermExpression((weight, variables[column])))
        else:
            first, second = products[column - size]
            multiple = nodes.MonomialTermExpression((weight, variables[first]))
            terms.append(nodes.ProductExpression((multiple, variables[second])))
    counts = rows.sum_by_row(rows.columns >= size).tolist()
    kinds = (nodes.SumExpression if some else nodes.LinearExpression for some in counts)
    spans = zip(kinds, pairwise(rows.starts.tolist()), strict=True)
    return [kind(terms[start:end]) if start < end else 0.0 for kind, (start, end) in spans]


def quadratic_objective(model: Model, variables: Sequence[Any]) -> Any:
    """The program's cost, in the model's own sense."""
    program, used = model.program, np.flatnonzero(model.program.cost)
    cost = Rows.of([(used, model.sign * program.cost[used], 0.0, 0.0)])
    return quadratic_bodies(program, cost, variables)[0] + model.sign * float(program.offset)


def relation(lower: float, body: Any, upper: float) -> Any:
    """The expression of a constraint that has a finite side."""
    if lower == upper:
        return nodes.EqualityExpression((body, upper))
    if lower == -math.inf:
        return nodes.InequalityExpression((body, upper), False)
    if upper == math.inf:
        return nodes.InequalityExpression((lower, body), False)
    return nodes.RangedExpression((lower, body, upper), (False, False))


def sos_constraint(ordered: SpecialOrderedSet, variables: Sequence[Any]) -> SOSConstraint:
    weights, index = list(ordered.weights), list(range(len(ordered.members)))
    # Only their order counts. Pyomo takes no negative one, and leaves a 0 out of an NL file.
    if not all(0 < weight < math.inf for weight in weights):
        weights = [place + 1 for place in index]
    members = [variables[member] for member in ordered.members]
    return SOSConstraint(var=members, index=index, weights=weights, sos=ordered.level)


def set_bounds(variables: Sequence[Any], lower: Floats, upper: Floats) -> None:
    for variable, least, most in zip(variables, lower.tolist(), upper.tolist(), strict=True):
        variable.lower, variable.upper = _finite(least), _finite(most)


class _Labelled:
    """Only messages and reports read `name`. Pyomo's writers use `getname`, which stays unique."""

    doc: str

    @property
    def name(self) -> str:
        return self.doc


class _LabelledVar(_Labelled, ScalarVar):
    pass


class _LabelledConstraint(_Labelled, ScalarConstraint):
    pass


class _LabelledObjective(_Labelled, ScalarObjective):
    pass


class PyomoCopy:
    """A `Model` as a Pyomo model, whose parts go by the names of those that they stand for."""

    @collector_paused()
    def __init__(self, model: Model, opaque: Mapping[str, Any], *, is_for_solver: bool) -> None:
        # Solver interfaces know Pyomo's own class of variable alone.
        self._kind = ScalarVar if is_for_solver else _LabelledVar
        self.block, self._numbers, program = ConcreteModel(), count(), model.program
        self.variables = [
            self._add(self._kind(domain=Integers if is_integer else Reals, doc=name))
            for name, is_integer in zip(program.variable_names, program.integer, strict=True)
        ]
        set_bounds(self.variables, program.lower, program.upper)
        if model.start is not None:
            self.load(model.start)
        self.add_rows(program, program.rows, program.row_names)
        write = ExpressionWriter(model.graph, self.variables.__getitem__, opaque=opaque)
        for row in model.nonlinear:
            self._add_row(row.name, row.lower, write(row.body), row.upper)
        for ordered in model.sets:
            self._add(sos_constraint(ordered, self.variables))
        if model.objective is None:
            goal = quadratic_objective(model, self.variables)
        else:
            goal = write(model.objective)
        sense = maximize if model.maximize else minimize
        self.objective = self._add(
            _LabelledObjective(expr=goal, sense=sense, doc=model.objective_name or "nothing")
        )

    def load(self, point: Floats) -> None:
        for variable, level in zip(self.variables, point.tolist(), strict=True):
            variable.set_value(_finite(level), skip_validation=True)

    def add_rows(self, program: QuadraticProgram, rows: Rows, names: Sequence[str]) -> None:
        """Rows over the columns of `program`."""
        bodies = quadratic_bodies(program, rows, self.variables)
        for row in zip(names, rows.lower.tolist(), bodies, rows.upper.tolist(), strict=True):
            self._add_row(*row)

    def _add_row(self, name: str, lower: float, body: Any, upper: float) -> None:
        if isinstance(body, int | float):
            if lower <= body <= upper:
                return
            body += self._add(self._kind(bounds=(0, 0), doc="0"))  # A row needs a variable.
        if math.isfinite(lower) or math.isfinite(upper):
            self._add(_LabelledConstraint(expr=relation(lower, body, upper), doc=name))

    def _add(self, component: Any) -> Any:
        self.block.add_component(f"part_{next(self._numbers)}", component)
        return component


def _finite(number: float) -> float | None:
    return number if math.isfinite(number) else None
