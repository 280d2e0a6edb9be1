"""A model as the local solvers see it: linear rows over terms, which are formulas in the variables.

No variable is added for a term, so the model stays as it was written.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats, Ints
from pyomo_bilincut.core.box import column_ranges
from pyomo_bilincut.core.collector import collector_paused
from pyomo_bilincut.core.operators import OPERATORS, power_kind
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.core.univariate import NO_FUNCTIONS
from pyomo_bilincut.model.derivatives import Batch, Tape
from pyomo_bilincut.model.graph import Node, is_opaque
from pyomo_bilincut.model.model import Model
from pyomo_bilincut.model.terms import weighted_terms


@dataclass(frozen=True, eq=False, kw_only=True)
class NonlinearProgram(QuadraticProgram):
    """Its columns are the variables, their products, and then all other terms.

    Its rows are the model's quadratic rows, and then the others.
    """

    terms: Tape
    # The modeller's values, with NaN for none.
    start: Floats

    @property
    def quadratic_width(self) -> int:
        """The number of variables and products."""
        return self.size + len(self.products)

    @property
    def has_functions(self) -> bool:
        return self.terms.count > self.quadratic_width

    def columns_at(self, point: Floats) -> Floats:
        return self.terms.at(point).values

    @property
    def is_factor(self) -> Bools:
        """Whether each variable stands in a product or a function."""
        return np.isin(np.arange(self.size), self.terms.variables[self.size :])

    def objective_at(self, point: Floats) -> float:
        """NaN where a term has no finite value."""
        columns = self.columns_at(point)
        return float(self.cost @ columns + self.offset) if np.isfinite(columns).all() else np.nan

    def column_ranges(self, lower: Floats, upper: Floats) -> Floats:
        """The least and the most of each column. Those of a function are not worked out."""
        ends = np.repeat([[-np.inf], [np.inf]], self.terms.count, axis=1)
        ends[:, : self.quadratic_width] = column_ranges(lower, upper, self.products)
        return ends


def has_derivatives(model: Model) -> bool:
    graph = model.graph
    if not any(map(is_opaque, graph.kinds)):
        return True
    return not any(is_opaque(graph[index].kind) for index in model.nodes_in_use)


@collector_paused()
def nonlinear_program(model: Model) -> NonlinearProgram:
    """For a model that `has_derivatives`. Its sets and disjunctions are left out."""
    program, links, listing = model.program, model.program.functions, _TermList(model)
    bodies = [(*listing.affine(row.body), row.lower, row.upper) for row in model.nonlinear]
    for kind, exponent, argument, result in zip(
        links.kinds, links.exponents, links.arguments, links.results, strict=True
    ):
        bodies.append(({listing.add(kind, [argument], exponent): 1.0, result: -1.0}, 0, 0, 0))
    goal, offset = ({}, 0.0) if model.objective is None else listing.affine(model.objective)
    terms, products, place = listing.in_batches()

    rows = Rows.of(
        (place[list(body)], np.array(list(body.values())), lower - constant, upper - constant)
        for body, constant, lower, upper in bodies
    )
    sign, cost = model.sign, np.zeros(terms.count)
    cost[: len(program.cost)] = program.cost
    cost[place[list(goal)]] += sign * np.array(list(goal.values()))
    lower, upper = program.lower.copy(), program.upper.copy()
    for batch in terms.batches:
        if batch.kind in OPERATORS:
            own, domain = batch.inputs[batch.inputs < program.size], OPERATORS[batch.kind].domain
            lower[own], upper[own] = np.clip([lower[own], upper[own]], *domain)
    start = np.full(program.size, np.nan) if model.start is None else model.start
    return replace(
        NonlinearProgram(**vars(program), terms=terms, start=start),
        lower=lower,
        upper=upper,
        products=products,
        rows=Rows.stack([program.rows, rows]),
        cost=cost,
        offset=program.offset + sign * offset,
        functions=NO_FUNCTIONS,
    )


class _Term(NamedTuple):
    # It is 1 for a product of two variables, and for no other.
    depth: int
    kind: str
    inputs: list[int]
    weights: list[float]
    number: float


class _TermList:
    """The terms of a graph. A node is a multiple of one term, or a weighted sum of such nodes."""

    def __init__(self, model: Model) -> None:
        self._graph, self._program = model.graph, model.program
        self._first = len(model.program.cost)
        self._terms: list[_Term] = []
        self._depths = [0] * model.size + [1] * len(model.program.products)
        self._multiples: dict[int, tuple[float, int]] = {}
        self._operands: dict[int, int] = {}
        for index in model.nodes_in_use:
            if multiple := self._multiple_of(model.graph[index]):
                self._multiples[index] = multiple

    def add(
        self, kind: str, inputs: list[int], number: float = 1.0, weights: list[float] | None = None
    ) -> int:
        depth = 1 + max((self._depths[each] for each in inputs), default=0)
        self._depths.append(depth := depth if kind == "product" else max(depth, 2))
        self._terms.append(_Term(depth, kind, inputs, weights or [1.0] * len(inputs), number))
        return len(self._depths) - 1

    def _multiple_of(self, node: Node) -> tuple[float, int] | None:
        """A weight and a term. None for a constant, and for what `weighted_terms` opens."""
        kind, keys, number = node
        if kind in ("variable", "constant", "sum", "negation"):
            return (1.0, int(number)) if kind == "variable" else None
        first, last = self._graph.constant_at(keys[0]), self._graph.constant_at(keys[-1])
        if kind == "quotient" and last is None:
            inverse = self._power(keys[1], -1.0)
            if first is not None:
                return first, inverse
            weight, term = self._factor(keys[0])
            return weight, self.add("product", [term, inverse])
        if kind in ("product", "quotient") and (first, last) != (None, None):
            return None
        if kind == "product":
            (weight, term), (other_weight, other) = map(self._factor, keys)
            return weight * other_weight, self.add(kind, [term, other])
        if kind == "power" and last is not None:
            return 1.0, self._power(keys[0], last)
        term, *others = map(self._operand, keys)
        if kind == "power":
            term = self.add("exp", [self.add("product", [self.add("log", [term]), *others])])
        elif kind in ("max", "min"):
            halves = [0.5, 0.5, 0.5 if kind == "max" else -0.5]
            for other in others:
                distance = self.add("abs", [self.add("sum", [term, other], 0.0, [1.0, -1.0])])
                term = self.add("sum", [term, other, distance], 0.0, halves)
        else:
            term = self.add(kind, [term, *others])
        return 1.0, term

    def _power(self, base: int, exponent: float) -> int:
        if exponent in (0, 1):
            return self._operand(base) if exponent else self.add("sum", [], 1.0)
        return self.add(power_kind(exponent), [self._operand(base)], exponent)

    def _factor(self, key: int) -> tuple[float, int]:
        """A weight and a term, so that `2*x*y` is a product of variables."""
        if key in self._multiples:
            return self._multiples[key]
        if key not in self._operands:
            body, constant = self.affine(key)
            if len(body) == 1 and not constant:
                return next((weight, term) for term, weight in body.items())
        return 1.0, self._operand(key)

    def _operand(self, key: int) -> int:
        """One term with the value of this node."""
        if key not in self._operands:
            body, constant = self.affine(key)
            inputs, weights = list(body), list(body.values())
            is_term = weights == [1.0] and not constant
            self._operands[key] = (
                inputs[0] if is_term else self.add("sum", inputs, constant, weights)
            )
        return self._operands[key]

    def affine(self, root: int) -> tuple[dict[int, float], float]:
        """The weight of each term, and a constant."""
        weights, constant = defaultdict[int, float](float), 0.0
        for weight, node in weighted_terms(self._graph, root):
            if node in self._multiples:
                factor, term = self._multiples[node]
                weights[term] += weight * factor
            else:
                constant += weight * self._graph[node].number
        return {term: weight for term, weight in weights.items() if weight}, constant

    def in_batches(self) -> tuple[Tape, Ints, Ints]:
        """The terms in their final order, the products of variables, and where each term went."""
        first, size = self._first, self._program.size
        order = sorted(range(len(self._terms)), key=lambda at: self._terms[at][:2])
        place = np.arange(len(self._depths))
        place[first + np.array(order, np.int64)] = first + np.arange(len(order))
        more = [sorted(term.inputs) for term in self._terms if term.depth == 1]
        products = np.concatenate([self._program.products, np.array(more, np.int64).reshape(-1, 2)])
        owners, end = np.repeat(np.arange(len(products)), 2), size + len(products)
        ones = np.ones(len(owners))
        batches = [Batch("product", slice(size, end), products.ravel(), owners, ones, ones[::2])]
        others = (self._terms[at] for at in order[len(more) :])
        for (_, kind), group in groupby(others, lambda term: term[:2]):
            _, _, inputs, weights, numbers = zip(*group, strict=True)
            batches.append(
                Batch(
                    kind,
                    slice(end, end := end + len(numbers)),
                    place[[each for own in inputs for each in own]],
                    np.repeat(np.arange(len(numbers)), list(map(len, inputs))),
                    np.array([each for own in weights for each in own], float),
                    np.array(numbers, float),
                )
            )
        return Tape(size, batches), products, place
