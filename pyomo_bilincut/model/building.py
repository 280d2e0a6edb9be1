"""A model that is being written: by a reader from nothing, or by a reduction from another."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, compress
from typing import Any, NamedTuple

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats, Ints
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.model.graph import GraphBuilder
from pyomo_bilincut.model.intervals import Interval
from pyomo_bilincut.model.model import NO_SOURCE, OBJECTIVE, GraphRow, Model
from pyomo_bilincut.model.terms import Terms, quadratic_terms

# Stands for a factor that a term lacks.
NO_FACTOR = -1


class QuadraticRow(NamedTuple):
    name: str
    terms: Terms
    lower: float
    upper: float
    source: int = NO_SOURCE


class Entries(NamedTuple):
    """Terms of rows in arrays: each one's row, its two factors in any order, and its weight."""

    rows: Ints
    factors: Ints
    weights: Floats

    @classmethod
    def of(cls, bodies: Sequence[Terms], first_row: int = 0) -> Entries:
        keys = list(chain.from_iterable(bodies))
        degrees = np.fromiter(map(len, keys), np.int64, len(keys))
        factors = np.full((len(keys), 2), NO_FACTOR)
        factors[np.arange(2) < degrees[:, None]] = np.fromiter(chain.from_iterable(keys), np.int64)
        rows = np.repeat(np.arange(len(bodies)), list(map(len, bodies))) + first_row
        weights = np.fromiter(chain.from_iterable(body.values() for body in bodies), float)
        return cls(rows[degrees > 0], factors[degrees > 0], weights[degrees > 0])

    def matrix(self, size: int, lower: Floats, upper: Floats) -> tuple[Ints, Rows, Floats]:
        """The products, the rows with these sides, and the cost, which is the row after those."""
        first, second = np.sort(self.factors).T
        is_product = first != NO_FACTOR
        keys, product = np.unique((first * size + second)[is_product], return_inverse=True)
        columns = second.copy()
        columns[is_product] = size + product
        is_cost, cost = self.rows == len(lower), np.zeros(size + len(keys))
        np.add.at(cost, columns[is_cost], self.weights[is_cost])
        rows = Rows.summed(
            self.rows[~is_cost], columns[~is_cost], self.weights[~is_cost], lower, upper
        )
        return np.column_stack(np.divmod(keys, max(size, 1))), rows, cost


def sides_of(rows: Sequence[QuadraticRow]) -> Floats:
    """The lower sides and the upper ones, less the constants of the bodies."""
    sides = np.array([[row.lower for row in rows], [row.upper for row in rows]], float)
    return sides - [row.terms.get((), 0.0) for row in rows]


def factors_of(program: QuadraticProgram) -> Ints:
    """The two factors of each column."""
    alone = np.column_stack([np.arange(program.size), np.full(program.size, NO_FACTOR)])
    return np.concatenate([alone, program.products])


@dataclass(frozen=True, eq=False)
class Formula:
    """A node with Python's operators, for writing rows. Its operands may be numbers."""

    graph: GraphBuilder
    node: int

    def applied(self, kind: str, *operands: Formula | float) -> Formula:
        nodes = (node_of(self.graph, operand) for operand in operands)
        return Formula(self.graph, self.graph.apply(kind, *nodes))

    def __add__(self, other: Formula | float) -> Formula:
        return self.applied("sum", self, other)

    def __mul__(self, other: Formula | float) -> Formula:
        return self.applied("product", other, self)

    def __neg__(self) -> Formula:
        return self.applied("negation", self)

    def __sub__(self, other: Formula | float) -> Formula:
        return self + -other

    def __rsub__(self, other: Formula | float) -> Formula:
        return -self + other

    __radd__, __rmul__ = __add__, __mul__


def node_of(graph: GraphBuilder, operand: Formula | float) -> int:
    return operand.node if isinstance(operand, Formula) else graph.constant(operand)


class ModelBuilder:
    """Adds variables and rows to a model. Its variables and nodes keep their numbers."""

    def __init__(self, start: Model) -> None:
        self.start, self.graph = start, GraphBuilder(start.graph)
        program = start.program
        self.bounds: list[Interval] = list(
            zip(program.lower.tolist(), program.upper.tolist(), strict=True)
        )
        self.integer: list[bool] = program.integer.tolist()
        self.definitions = list(start.definitions)
        # Which rows of the program stay.
        self.kept: Bools = np.ones(len(program.rows), bool)
        self.nonlinear = list(start.nonlinear)
        self.quadratic: list[QuadraticRow] = []
        self._names: list[str] = []
        self._written = dict(start.written)
        self._objective: int | Terms | None = start.objective
        self._factors = factors_of(program)

    def variable(self, index: int) -> Formula:
        return Formula(self.graph, self.graph.variable(index))

    def add_variable(
        self, name: str, bounds: Interval, definition: int, *, integer: bool = False
    ) -> Formula:
        """A new variable, whose value at each point of the model is that of `definition`."""
        self.definitions.append((len(self.bounds), definition))
        self.bounds.append(bounds)
        self.integer.append(integer)
        self._names.append(name)
        return self.variable(len(self.bounds) - 1)

    def add_row(
        self, name: str, lower: float, body: Formula | float, upper: float, source: int = NO_SOURCE
    ) -> None:
        self.add(GraphRow(name, node_of(self.graph, body), lower, upper, source))

    def add(self, row: GraphRow) -> None:
        """It goes into the program if it is quadratic."""
        if (terms := quadratic_terms(self.graph, row.body)) is None:
            self.nonlinear.append(row)
        elif any(terms) or not row.lower <= terms.get((), 0.0) <= row.upper:
            self.quadratic.append(QuadraticRow(row.name, terms, row.lower, row.upper, row.source))

    def set_objective(self, goal: int | Terms) -> None:
        """A node or terms, in the model's own sense."""
        terms = quadratic_terms(self.graph, goal) if isinstance(goal, int) else goal
        self._objective = goal if terms is None else terms
        self._written.pop(None, None)

    def sum_of(self, terms: Terms) -> int:
        """The node of a polynomial."""
        graph, nodes = self.graph, []
        for key, weight in terms.items():
            factors = [graph.variable(variable) for variable in key]
            if len(key) == 2:
                is_square = key[0] == key[1]
                kind, last = ("power", graph.constant(2)) if is_square else ("product", factors[1])
                factors = [graph.apply(kind, factors[0], last)]
            scale = graph.constant(weight)
            nodes.append(graph.apply("product", scale, *factors) if factors else scale)
        return graph.apply("sum", *nodes)

    def as_written(self, row: int | None) -> GraphRow:
        """A row of the first model's program as an expression. None is its objective."""
        start, program = self.start, self.start.program
        if row in start.written:
            return start.written[row]
        if row is None:
            sign, used = start.sign, np.flatnonzero(program.cost)
            terms = self._terms(used, sign * program.cost[used]) | {(): sign * program.offset}
            return GraphRow(start.objective_name or "", self.sum_of(terms), 0.0, 0.0, OBJECTIVE)
        columns, values, lower, upper = program.rows[row]
        body = self.sum_of(self._terms(columns, values))
        source = start.sources[row] if start.sources else NO_SOURCE
        return GraphRow(program.row_names[row], body, float(lower), float(upper), source)

    def _terms(self, columns: Ints, values: Floats) -> Terms:
        keys = ((x,) if y == NO_FACTOR else (x, y) for x, y in self._factors[columns].tolist())
        return dict(zip(keys, values.tolist(), strict=True))

    def model(self, **changes: Any) -> Model:
        start, old, added = self.start, self.start.program, self.quadratic
        rows, goal = old.rows.take(self.kept), self._objective
        count, offset = len(rows) + len(added), old.offset
        used = np.flatnonzero(old.cost)
        cost = Entries(np.full(len(used), count), self._factors[used], old.cost[used])
        if goal is not None:
            sign, terms = start.sign, goal if isinstance(goal, dict) else {}
            cost = Entries.of([{key: sign * weight for key, weight in terms.items()}], count)
            offset = sign * terms.get((), 0.0)
        own = Entries(rows.row_of_entry, self._factors[rows.columns], rows.values)
        parts: Any = zip(
            own, Entries.of([row.terms for row in added], len(rows)), cost, strict=True
        )
        sides = np.hstack([[rows.lower, rows.upper], sides_of(added)])
        products, rows, costs = Entries(*map(np.concatenate, parts)).matrix(
            len(self.bounds), *sides
        )
        lower, upper = np.array(self.bounds, float).reshape(-1, 2).T.copy()
        program = replace(
            old,
            lower=lower,
            upper=upper,
            integer=np.array(self.integer, bool),
            products=products,
            rows=rows,
            cost=costs,
            offset=offset,
            has_objective=old.has_objective if goal is None else isinstance(goal, dict),
            targeted=np.append(old.targeted[self.kept], np.ones(len(added), bool)),
            variable_names=[*old.variable_names, *self._names],
            row_names=[*compress(old.row_names, self.kept), *(row.name for row in added)],
        )
        place = (np.cumsum(self.kept) - 1).tolist()
        written = self._written.items()
        sources = compress(start.sources or [NO_SOURCE] * len(self.kept), self.kept)
        given = np.full(start.size, np.nan) if start.start is None else start.start
        return replace(
            start,
            program=program,
            graph=self.graph.graph(),
            nonlinear=self.nonlinear,
            objective=goal if isinstance(goal, int) else None,
            start=np.append(given, np.full(len(self._names), np.nan)),
            sources=[*sources, *(row.source for row in added)],
            written={at and place[at]: row for at, row in written if at is None or self.kept[at]},
            definitions=self.definitions,
            **changes,
        )
