"""What the readers of all formats share: the parts of a model, collected and made a `Model`."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.files.formats import ContentError
from pyomo_bilincut.files.operations import term_node
from pyomo_bilincut.model.building import NO_FACTOR, Entries
from pyomo_bilincut.model.graph import GraphBuilder
from pyomo_bilincut.model.model import GraphRow, Model, SpecialOrderedSet

NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
SIGNED_NUMBER = re.compile(rf"[+-]?(?:{NUMBER}|(?i:inf|infinity))")
# Stands for the objective where a row's number is expected.
OBJECTIVE = -1
# Solvers take a bound or a side from here on for absent.
INFINITE = 1e20
# Of variables, rows or entries. A short file can ask for any number, and Pyomo could not hold more.
COUNT_LIMIT = 10**7


def number_in(word: str) -> float | None:
    """The word's value, if it is a number. Fortran writes 1D2 for 1E2."""
    word = word.replace("D", "e").replace("d", "e").replace("\N{MINUS SIGN}", "-")
    return float(word) if SIGNED_NUMBER.fullmatch(word) else None


def require_within_limit(count: float, what: str) -> None:
    if count > COUNT_LIMIT:
        raise ContentError(f"has {count:,.0f} {what}, more than the limit of {COUNT_LIMIT:,}")


@dataclass(slots=True)
class Declaration:
    """A variable or a row of a file, with its limits."""

    name: str
    lower: float = 0.0
    upper: float = math.inf
    # Continuous, integer or binary, by its first letter.
    domain: str = "C"


class Assembly:
    """The parts of a model, which a reader adds in any order."""

    def __init__(self, *, keeps_order: bool = False) -> None:
        """With `keeps_order`, the model also holds its quadratic rows as they are written."""
        self._keeps_order = keeps_order
        self.variables: list[Declaration] = []
        self.rows: list[Declaration] = []
        self.objective_name, self.maximize = "", False
        # Four numbers a term: its row, two variables or `NO_FACTOR`, and its weight.
        self._terms: list[float] = []
        self.graph = GraphBuilder()
        # By row, the nodes that are added to its terms.
        self.expressions: dict[int, list[int]] = defaultdict(list)
        # Each has a name, a level, and its members as (variable, weight).
        self.sets: list[tuple[str, int, list[tuple[int, float]]]] = []
        # What the file leaves open.
        self.warnings: list[str] = []

    def add_term(
        self, row: int, weight: float, first: int = NO_FACTOR, second: int = NO_FACTOR
    ) -> None:
        self._terms += row, first, second, weight

    def add_expression(self, row: int, node: int) -> None:
        if (constant := self.graph.constant_at(node)) is None:
            self.expressions[row].append(node)
        else:
            self.add_term(row, constant)

    def model(self) -> Model:
        variables, count = self.variables, len(self.rows)
        if not variables:
            raise ContentError("holds no variable")
        require_within_limit(max(len(variables), count), "variables or constraints")
        entries, constants = self._entries()
        domains = np.array([variable.domain for variable in variables])
        lower, upper = _limits("variable", variables)
        binaries = np.flatnonzero(domains == "B")
        lower[binaries], upper[binaries] = lower[binaries].clip(min=0), upper[binaries].clip(max=1)
        sides = _limits("row", self.rows) - constants[:count]

        written = self._as_written(entries, constants[OBJECTIVE], sides)
        # The last place is the objective's, which the program has as its cost to minimise.
        is_quadratic = np.ones(count + 1, bool)
        is_quadratic[list(self.expressions)] = False
        sources, place = np.flatnonzero(is_quadratic[:count]), is_quadratic.cumsum() - 1
        sign, kept = -1.0 if self.maximize else 1.0, is_quadratic[entries.rows]
        weights = np.where(entries.rows == OBJECTIVE, sign, 1.0) * entries.weights
        entries = Entries(place[entries.rows[kept]], entries.factors[kept], weights[kept])
        products, rows, cost = entries.matrix(len(variables), *sides[:, sources])
        program = QuadraticProgram(
            lower=lower,
            upper=upper,
            integer=domains != "C",
            products=products,
            rows=rows,
            cost=cost,
            offset=float(sign * constants[OBJECTIVE] * is_quadratic[OBJECTIVE]),
            has_objective=OBJECTIVE not in self.expressions,
            targeted=np.ones(len(sources), bool),
            variable_names=[variable.name for variable in variables],
            row_names=[self.rows[row].name for row in sources.tolist()],
        )
        nonlinear = {row: written.pop(row) for row in sorted(self.expressions)}
        if not np.isfinite((graph := self.graph.graph()).numbers).all():
            raise ContentError("has an expression with a number that is not finite")
        return Model(
            program=program,
            graph=graph,
            objective=None if program.has_objective else nonlinear.pop(OBJECTIVE).body,
            nonlinear=list(nonlinear.values()),
            objective_name=self.objective_name,
            maximize=self.maximize,
            sets=[_ordered_set(*each) for each in self.sets],
            binaries=binaries.tolist(),
            sources=sources.tolist(),
            written={None if k == OBJECTIVE else int(place[k]): row for k, row in written.items()},
        )

    def _entries(self) -> tuple[Entries, Floats]:
        """The terms that have a variable, and the constant of each row and of the objective."""
        table = np.array(self._terms, float).reshape(-1, 4)
        rows, factors, weights = table[:, 0].astype(int), table[:, 1:3].astype(int), table[:, 3]
        for row in rows[~np.isfinite(weights)]:
            name = "the objective" if row == OBJECTIVE else self.rows[row].name
            raise ContentError(f"{name} has a coefficient that is not finite")
        is_constant, constants = factors[:, 0] == NO_FACTOR, np.zeros(len(self.rows) + 1)
        np.add.at(constants, rows[is_constant], weights[is_constant])
        kept = ~is_constant & (weights != 0)
        return Entries(rows[kept], factors[kept], weights[kept]), constants

    def _as_written(self, entries: Entries, offset: float, sides: Floats) -> dict[int, GraphRow]:
        """The rows that go into the graph. Each is a sum of its terms and expressions."""
        quadratic = entries.rows[entries.factors[:, 1] != NO_FACTOR] if self._keeps_order else ()
        terms: dict[int, list[int]] = {
            int(k): [] for k in (*self.expressions, *np.unique(quadratic))
        }
        chosen, graph = np.isin(entries.rows, list(terms)), self.graph
        columns = entries.rows[chosen], *entries.factors[chosen].T, entries.weights[chosen]
        for row, first, second, weight in zip(*(each.tolist() for each in columns), strict=True):
            terms[row].append(term_node(graph, first, second, weight))
        if offset and OBJECTIVE in terms:
            terms[OBJECTIVE].append(graph.constant(offset))
        names = [*(row.name for row in self.rows), self.objective_name]
        lower, upper = np.column_stack([sides, (-math.inf, math.inf)]).tolist()
        written = {}
        for row, own in terms.items():
            body = graph.node("sum", (*own, *self.expressions.get(row, ())), 0.0)
            written[row] = GraphRow(names[row], body, lower[row], upper[row], row)
        return written


def _limits(kind: str, declared: Sequence[Declaration]) -> Floats:
    """The lower limits and the upper ones."""
    given = np.array([[each.lower for each in declared], [each.upper for each in declared]], float)
    limits = np.where(np.abs(given) >= INFINITE, np.copysign(math.inf, given), given)
    for at in np.flatnonzero(~((limits[0] < math.inf) & (limits[1] > -math.inf))).tolist():
        raise ContentError(
            f"{kind} {declared[at].name} has the limits {limits[0, at]} and {limits[1, at]}, "
            "which no number meets"
        )
    return limits


def _ordered_set(name: str, level: int, members: Iterable[tuple[int, float]]) -> SpecialOrderedSet:
    members = sorted(members, key=lambda member: member[1])
    variables, weights = list(dict(members)), [weight for _, weight in members]
    if len(variables) < len(members):
        raise ContentError(f"the SOS constraint {name} lists a variable twice")
    if level == 2 and len(set(weights)) < len(weights):
        raise ContentError(f"the SOS constraint {name} has equal weights, so its order is open")
    return SpecialOrderedSet(name, level, variables, weights)
