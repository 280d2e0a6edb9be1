"""The ranges of expressions over a box, by interval arithmetic."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import accumulate

import numpy as np

from pyomo_bilincut.core.operators import OPERATORS, power_kind
from pyomo_bilincut.model.graph import GraphView, Node

Interval = tuple[float, float]
EVERYTHING = (-math.inf, math.inf)


class Ranges:
    """The range of each node of a graph, for variables within `bounds`."""

    def __init__(self, graph: GraphView, bounds: Sequence[Interval]) -> None:
        self.graph, self.bounds = graph, bounds
        self._known: dict[int, Interval] = {}

    def __call__(self, root: int) -> Interval:
        return self._known.get(root) or self.graph.fold(root, self._visit, self._known)

    def _visit(self, _: int, node: Node, spans: list[Interval]) -> Interval:
        if node.kind == "variable":
            return self.bounds[int(node.number)]
        return (node.number, node.number) if node.kind == "constant" else span_of(node.kind, spans)

    def has_a_value_throughout(self, root: int) -> bool:
        nodes = map(self.graph.__getitem__, self.graph.below([root]))
        return all(_is_in_domain(node.kind, list(map(self, node.arguments))) for node in nodes)

    def occurrences(self, root: int) -> list[Occurrence]:
        """The expression written out as a tree, with each occurrence after its arguments."""
        found: list[Occurrence] = []
        self(root)
        waiting: list[tuple[int, Occurrence | None, int]] = [(root, None, 0)]
        while waiting:
            node, parent, place = waiting.pop()
            kind, arguments, _ = self.graph.nodes[node]
            found.append(occurrence := Occurrence(node, kind, self._known[node], parent, place))
            if parent is not None:
                parent.arguments.append(occurrence)
            waiting += [(each, occurrence, at) for at, each in enumerate(arguments)]
        for occurrence in found:
            occurrence.arguments.reverse()
        return found[::-1]


@dataclass(eq=False)
class Occurrence:
    """One use of a node in an expression, with its range and its place among its parent's."""

    node: int
    kind: str
    span: Interval
    parent: Occurrence | None
    place: int
    arguments: list[Occurrence] = field(default_factory=list)

    def path(self, span: Interval) -> Iterator[tuple[Occurrence, Interval]]:
        """This occurrence and each one around it, with their ranges if this one has `span`."""
        inner = self
        yield inner, span
        while (parent := inner.parent) is not None:
            if parent.kind == "sum":
                span = _sum(span, parent._other_terms[inner.place])
            else:
                spans = [span if other is inner else other.span for other in parent.arguments]
                span = span_of(parent.kind, spans)
            yield parent, span
            inner = parent

    def leverage(self) -> float:
        """The most that its parent moves when it moves by 1, where that is known."""
        if (parent := self.parent) is None or parent.kind in ("sum", "negation"):
            return 1.0
        if parent.kind == "product":
            return absolute(parent.arguments[1 - self.place].span)[1] or 1.0
        if parent.kind == "quotient" and self.place == 0:
            return absolute(reciprocal(parent.arguments[1].span))[1] or 1.0
        return math.inf

    @cached_property
    def _other_terms(self) -> list[Interval]:
        """For each term of a sum, the range of the rest. Subtracting would lose the small ones."""
        spans = [term.span for term in self.arguments]
        before = accumulate(spans[:-1], _sum, initial=(0.0, 0.0))
        after = list(accumulate(spans[:0:-1], _sum, initial=(0.0, 0.0)))
        return list(map(_sum, before, reversed(after)))


def _is_in_domain(kind: str, spans: list[Interval]) -> bool:
    if kind == "quotient":
        return spans[1][0] > 0 or spans[1][1] < 0
    if kind == "power":
        (low, high), (least, most) = spans
        is_whole = least == most and least % 1 == 0
        return low > 0 or (low == 0 and least > 0) or (is_whole and (least >= 0 or high < 0))
    if kind not in OPERATORS:
        return True
    (low, high), (first, last) = spans[0], OPERATORS[kind].domain
    edges = [end for end in (low, high) if end in (first, last) and math.isfinite(end)]
    with np.errstate(all="ignore"):
        has_edges = np.isfinite(OPERATORS[kind].value(np.array(edges), 1.0)).all()
    return first <= low and high <= last and bool(has_edges)


def span_of(kind: str, spans: list[Interval]) -> Interval:
    """The range of an operation on arguments with these ranges."""
    if kind == "sum":
        return _checked(*map(sum, zip(*spans, strict=True)))
    if kind == "negation":
        return -spans[0][1], -spans[0][0]
    if kind == "product":
        return product(*spans)
    if kind == "quotient":
        return product(spans[0], reciprocal(spans[1]))
    if kind == "power":
        return _power(*spans)
    if kind in ("max", "min"):
        pick = max if kind == "max" else min
        return pick(low for low, _ in spans), pick(high for _, high in spans)
    return image(kind, spans[0]) if kind in OPERATORS else EVERYTHING


@lru_cache(4096)
def image(kind: str, span: Interval, exponent: float = 1.0) -> Interval:
    return _checked(*OPERATORS[kind].image(*span, exponent))


def absolute(span: Interval) -> Interval:
    return max(span[0], -span[1], 0.0), max(-span[0], span[1])


def product(first: Interval, second: Interval) -> Interval:
    corners = [x * y if x and y else 0.0 for x in first for y in second]
    return min(corners), max(corners)


def reciprocal(span: Interval) -> Interval:
    low, high = span
    if low < 0 < high or low == high == 0:
        return EVERYTHING
    return 1 / high if high else -math.inf, 1 / low if low else math.inf


def _sum(first: Interval, second: Interval) -> Interval:
    return _checked(first[0] + second[0], first[1] + second[1])


def _power(base: Interval, exponent: Interval) -> Interval:
    degree = exponent[0]
    if degree != exponent[1]:
        return image("exp", product(exponent, image("log", base))) if base[0] >= 0 else EVERYTHING
    if degree in (0, 1):
        return base if degree else (1.0, 1.0)
    if degree == 2:  # The commonest by far, and NumPy is slow on single numbers.
        return product(absolute(base), absolute(base))
    return image(power_kind(degree), base, degree)


def _checked(low: float, high: float) -> Interval:
    """NaN, as from the sum of opposite infinities, is no limit."""
    low, high = -math.inf if math.isnan(low) else low, math.inf if math.isnan(high) else high
    return float(low), float(high)
