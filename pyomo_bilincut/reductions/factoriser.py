"""Write any algebraic expression as a quadratic one, with auxiliary variables for its parts.

Wherever the expression has a value, each part has one too. Those values meet every row and bound
that is made here, so each point of the model extends to a point of the program.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import partial, reduce
from typing import NamedTuple

from pyomo_bilincut.core.operators import OPERATORS, power_kind
from pyomo_bilincut.model import intervals
from pyomo_bilincut.model.building import ModelBuilder
from pyomo_bilincut.model.graph import EVALUATION_ERRORS, Node, described, is_opaque
from pyomo_bilincut.model.intervals import EVERYTHING, Interval
from pyomo_bilincut.model.terms import Terms, combined, is_linear, times

# A sum that is this small beside its terms is a rounded zero.
ROUNDED_ZERO = 4e-16


class Unreadable(Exception):
    """The expression cannot be factorised. The message says why, as the end of a sentence."""


class Expansion(NamedTuple):
    """A node, and the terms that it equals. They are shared, and never change."""

    node: int
    terms: Terms

    @property
    def number(self) -> float | None:
        return None if any(self.terms) else self.terms.get((), 0.0)


@dataclass(eq=False)
class Auxiliary:
    """A variable that stands for a node, with its range and what defines it."""

    node: int
    span: Interval
    # These terms add up to zero.
    equation: Terms = field(default_factory=dict)
    # An operator, its exponent and its argument.
    function: tuple[str, float, int] | None = None
    # A numerator and a denominator.
    fraction: tuple[Terms, int] | None = None
    # What it stands for, if that is a sum or a product.
    meaning: Terms | None = None
    # Whether the definition allows no value but the node's own.
    is_exact: bool = True

    @property
    def operands(self) -> set[int]:
        found = {variable for key in self.equation for variable in key}
        return found if self.function is None else found | {self.function[2]}


class Factoriser:
    """Auxiliary variables are numbered after the model's, and after those that define them."""

    def __init__(self, builder: ModelBuilder) -> None:
        self._builder, self._graph = builder, builder.graph
        self.auxiliaries: dict[int, Auxiliary] = {}
        self._by_key: dict[Hashable, int] = {}
        self._known: dict[int, Expansion] = {}
        # Sums of integers that must not be 0, each with the range that this leaves it.
        self.off_zero: list[tuple[int, Interval]] = []

    def terms(self, root: int) -> Terms:
        try:
            terms = self._graph.fold(root, self._expanded, self._known).terms
        except EVALUATION_ERRORS as error:
            raise Unreadable(f"it cannot be evaluated: {error}") from error
        _require_finite(terms)
        return terms

    def span(self, variable: int) -> Interval:
        auxiliary = self.auxiliaries.get(variable)
        return self._builder.bounds[variable] if auxiliary is None else auxiliary.span

    def _node(self, variable: int) -> int:
        auxiliary = self.auxiliaries.get(variable)
        return self._graph.variable(variable) if auxiliary is None else auxiliary.node

    def _expanded(self, index: int, node: Node, parts: list[Expansion]) -> Expansion:
        kind = node.kind
        if is_opaque(kind):
            raise Unreadable(f"it uses {described(kind)}")
        if kind == "variable":
            return Expansion(index, {(int(node.number),): 1.0})
        if kind == "constant":
            return Expansion(index, combined([(node.number, {(): 1.0})]))
        numbers = [number for part in parts if (number := part.number) is not None]
        if len(numbers) == len(parts):  # Its variables have cancelled.
            constant = self._graph.apply(kind, *map(self._graph.constant, numbers))
            return self._expanded(constant, self._graph[constant], [])
        if kind in ("sum", "negation"):
            terms = combined((1.0 if kind == "sum" else -1.0, part.terms) for part in parts)
        elif kind in ("max", "min"):
            terms = reduce(partial(self._extreme, kind), parts).terms
        elif kind == "product":
            terms = self._product(*parts)
        elif kind == "quotient":
            terms = self._quotient(*parts)
        elif kind == "power":
            terms = self._power(index, *parts)
        else:
            argument = self._nonzero(parts[0]) if kind == "log" else self._whole(parts[0])
            terms = {(self._function(index, kind, argument),): 1.0}
        return Expansion(index, terms)

    def _shared(self, key: Hashable, make: Callable[[int], Auxiliary]) -> int:
        """The auxiliary variable with this key. `make` is told the number of a new one."""
        if key not in self._by_key:
            auxiliary = make(number := len(self._builder.bounds) + len(self.auxiliaries))
            _require_finite(auxiliary.equation)
            self.auxiliaries[number], self._by_key[key] = auxiliary, number
        return self._by_key[key]

    def _standing_for(self, part: Expansion, span: Interval | None = None) -> int:
        def make(number: int) -> Auxiliary:
            self.off_zero += [(part.node, span)] if span else []
            equation = part.terms | {(number,): -1.0}
            return Auxiliary(
                part.node, span or self._span(part.terms), equation, meaning=part.terms
            )

        # With a span it is a variable of its own: the sum may be 0 if this row is left out.
        return self._shared((frozenset(part.terms.items()), span), make)

    def _monomial(self, key: tuple[int, ...]) -> int:
        factors = list(map(self._node, key))
        return self._graph.apply("product", *factors) if len(factors) == 2 else factors[0]

    def _factor(self, part: Expansion) -> tuple[float, int]:
        """The part as a multiple of one variable."""
        if len(part.terms) > 1:
            return 1.0, self._standing_for(part)
        ((key, weight),) = part.terms.items()
        if len(key) == 1:
            return weight, key[0]
        return weight, self._standing_for(Expansion(self._monomial(key), {key: 1.0}))

    def _whole(self, part: Expansion) -> int:
        is_monomial = list(part.terms.values()) == [1.0]
        return self._factor(part)[1] if is_monomial else self._standing_for(part)

    def _nonzero(self, part: Expansion) -> int:
        """As `_whole`, for an argument at whose 0 the model has no value."""
        span = self._span_without_zero(part.terms)
        return self._whole(part) if span is None else self._standing_for(part, span)

    def _span_without_zero(self, terms: Terms) -> Interval | None:
        """A sum of integers whose range ends at 0 leaves it by its least weight, or more."""
        variables = [variable for key in terms for variable in key]
        if not all(v not in self.auxiliaries and self._builder.integer[v] for v in variables):
            return None
        if any(end % 1 for v in variables for end in self.span(v) if math.isfinite(end)):
            return None
        (low, high), step = self._span(terms), min(abs(w) for key, w in terms.items() if key)
        if (low == 0) == (high == 0):
            return None
        return (step, max(high, step)) if low == 0 else (min(low, -step), -step)

    def _extreme(self, kind: str, first: Expansion, second: Expansion) -> Expansion:
        """The larger of two is their mean plus half their distance, and the smaller that less."""
        graph, sign = self._graph, 0.5 if kind == "max" else -0.5
        node = graph.apply("sum", first.node, graph.apply("negation", second.node))
        difference = Expansion(node, combined([(1.0, first.terms), (-1.0, second.terms)]))
        size = graph.apply("abs", node)
        distance = self._expanded(size, Node("abs"), [difference]).terms
        terms = combined([(0.5, first.terms), (0.5, second.terms), (sign, distance)])
        return Expansion(graph.apply(kind, first.node, second.node), terms)

    def _product(self, first: Expansion, second: Expansion) -> Terms:
        for number, other in ((first.number, second), (second.number, first)):
            if number is not None:
                return combined([(number, other.terms)])
        short, long = sorted((first, second), key=lambda part: len(part.terms))
        weight, variable = self._factor(short)
        # Only one term is multiplied into a sum, so no expansion is longer than its expression.
        if len(short.terms) == 1 and is_linear(long.terms):
            return combined([(weight, times(long.terms, variable))])
        other_weight, partner = self._factor(long)
        return combined([(weight * other_weight, times({(partner,): 1.0}, variable))])

    def _quotient(self, top: Expansion, bottom: Expansion) -> Terms:
        if bottom.number is not None:
            return combined([(1 / bottom.number, top.terms)])
        if self._span_without_zero(bottom.terms):
            weight, divisor = 1.0, self._nonzero(bottom)
        else:
            weight, divisor = self._factor(bottom)
        over_divisor = partial(self._over, divisor)
        if top.number is not None:
            inverse = self._function(over_divisor(self._graph.constant(1)), "power", divisor, -1.0)
            self.auxiliaries[inverse].fraction = {(): 1.0}, divisor
            return combined([(top.number / weight, {(inverse,): 1.0})])
        numerator, factor, node = top.terms, 1.0, over_divisor(top.node)
        if len(numerator) == 1:
            ((key, factor),) = numerator.items()
            numerator, node = {key: 1.0}, over_divisor(self._monomial(key))

        def make(number: int) -> Auxiliary:
            # Where the denominator is zero the model has no value, and the row allows any.
            low, high = self.span(divisor)
            return Auxiliary(
                node,
                self._quotient_span(numerator, divisor),
                numerator | {(divisor, number): -1.0},
                fraction=(numerator, divisor),
                is_exact=low > 0 or high < 0,
            )

        quotient = self._shared((frozenset(numerator.items()), divisor), make)
        return combined([(factor / weight, {(quotient,): 1.0})])

    def _over(self, divisor: int, numerator: int) -> int:
        return self._graph.apply("quotient", numerator, self._node(divisor))

    def _power(self, node: int, base: Expansion, power: Expansion) -> Terms:
        if (exponent := power.number) is None:
            return self._variable_power(node, base, power)
        if exponent in (0, 1):
            return base.terms if exponent else {(): 1.0}
        if exponent == 2:
            weight, variable = self._factor(base)
            return combined([(weight * weight, {(variable, variable): 1.0})])
        argument = self._nonzero(base) if exponent < 0 else self._whole(base)
        return {(self._function(node, "power", argument, exponent),): 1.0}

    def _variable_power(self, node: int, base: Expansion, exponent: Expansion) -> Terms:
        """`exp(exponent*log(base))` where the base is positive. Else only its range is known."""
        if not (bases := self._span(base.terms))[0] > 0:
            span = intervals.span_of("power", [bases, self._span(exponent.terms)])
            return {(self._shared(node, lambda _: Auxiliary(node, span, is_exact=False)),): 1.0}
        logarithm = self._expanded(self._graph.apply("log", base.node), Node("log"), [base])
        if not (terms := self._product(logarithm, exponent)):
            return {(): 1.0}
        argument = Expansion(self._graph.apply("product", logarithm.node, exponent.node), terms)
        return {(self._function(node, "exp", self._whole(argument)),): 1.0}

    def _function(self, node: int, name: str, argument: int, exponent: float = 1.0) -> int:
        kind = power_kind(exponent) if name == "power" else name
        function = kind, float(exponent), argument

        def make(_: int) -> Auxiliary:
            (low, high), (first, last) = self.span(argument), OPERATORS[kind].domain
            if high < first or low > last:
                raise Unreadable(f"a {name} in it has no value within the variables' bounds")
            return Auxiliary(node, intervals.image(kind, (low, high), exponent), function=function)

        return self._shared(function, make)

    def _term_span(self, key: tuple[int, ...], weight: float) -> Interval:
        spans = list(map(self.span, key))
        if len(key) == 2 and key[0] == key[1]:
            spans = [intervals.absolute(spans[0])] * 2
        return reduce(intervals.product, spans, (weight, weight))

    def _span(self, terms: Terms) -> Interval:
        return _sum_of([self._term_span(*term) for term in terms.items()])

    def _quotient_span(self, numerator: Terms, divisor: int) -> Interval:
        inverse = intervals.reciprocal(self.span(divisor))
        plain = intervals.product(self._span(numerator), inverse)
        below = self.auxiliaries.get(divisor)
        weights = (below and below.meaning) or {(divisor,): 1.0}
        if any(self._term_span(*term)[0] < 0 for term in weights.items()):
            return plain
        # A weighted mean, as of the qualities in a blend, lies between the values that it weighs.
        values: dict[tuple[int, ...], Terms] = {key: {} for key in weights}
        rest: Terms = {}
        for key, weight in numerator.items():
            splits = ((key, ()), (key[:1], key[1:]), (key[1:], key[:1]))
            if split := next((split for split in splits if split[0] in weights), None):
                values[split[0]][split[1]] = weight / weights[split[0]]
            else:
                rest[key] = weight
        lows, highs = zip(*map(self._span, values.values()), strict=True)
        mean = _sum_of([(min(lows), max(highs)), intervals.product(self._span(rest), inverse)])
        low, high = max(plain[0], mean[0]), min(plain[1], mean[1])
        return min(low, high), max(low, high)


def _require_finite(terms: Terms) -> None:
    if not all(map(math.isfinite, terms.values())):
        raise Unreadable("it has a coefficient or constant that is NaN or infinite")


def _sum_of(spans: list[Interval]) -> Interval:
    ends = []
    for side, missing in enumerate(EVERYTHING):
        parts = [span[side] for span in spans]
        size = sum(map(abs, parts))
        total = math.fsum(parts) if math.isfinite(size) else missing
        ends.append(0.0 if abs(total) < ROUNDED_ZERO * size else total)
    return ends[0], ends[1]
