"""Write any algebraic expression as a quadratic one, with a variable for each nonlinear part.

Wherever the expression has a value, each part has one too. Those values meet every row, link and
bound that is made here, so each point of the model extends to a point of the program.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import pyomo.core.expr as nodes
from pyomo.core.base.var import VarData

from pyomo_bilincut.core.operators import OPERATORS, power_kind
from pyomo_bilincut.modeling.intake import folding, intervals, kinds
from pyomo_bilincut.modeling.intake.auxiliaries import Auxiliary
from pyomo_bilincut.modeling.intake.intervals import EVERYTHING, Interval
from pyomo_bilincut.modeling.intake.polynomials import read_box

# The weight of each product of no, one or two atoms, in rising order. None is zero.
Terms = dict[tuple[int, ...], float]

# A sum that is this small beside its terms is a rounded zero.
ROUNDED_ZERO = 4e-16


class Unreadable(Exception):
    """The expression cannot be factorised. The message says why, as the end of a sentence."""


class Expansion(NamedTuple):
    """A part of the model, and the terms that it equals. They are shared, and never change."""

    node: Any
    terms: Terms


@dataclass(eq=False)
class Atom:
    """A variable of the model or an auxiliary one, with its range and what defines it."""

    source: Any
    span: Interval
    # These terms add up to zero.
    equation: Terms = field(default_factory=dict)
    # A curve, its exponent and its argument.
    link: tuple[str, float, int] | None = None
    # A numerator and a denominator.
    fraction: tuple[Terms, int] | None = None
    # What it stands for, if that is a sum or a product.
    meaning: Terms | None = None
    # Whether the definition allows no value but the part's own.
    is_exact: bool = True
    is_integer: bool = False

    @property
    def operands(self) -> set[int]:
        found = {atom for key in self.equation for atom in key}
        return found if self.link is None else found | {self.link[2]}


def combined(parts: Iterable[tuple[float, Terms]]) -> Terms:
    """The sum of some multiples."""
    total: Terms = {}
    for factor, terms in parts:
        for key, weight in terms.items():
            total[key] = total.get(key, 0.0) + factor * weight
    return {key: weight for key, weight in total.items() if weight}


def times(terms: Terms, atom: int) -> Terms:
    return {tuple(sorted((*key, atom))): weight for key, weight in terms.items()}


def is_linear(terms: Terms) -> bool:
    return all(len(key) < 2 for key in terms)


class Factoriser:
    """Each atom comes after those that define it. Equal parts are one atom."""

    def __init__(self) -> None:
        self.atoms: list[Atom] = []
        self._places: dict[Hashable, int] = {}
        self._named: dict[int, Any] = {}
        # Sums of integers that must not be 0, each with the range that this leaves it.
        self.off_zero: list[tuple[Any, Interval]] = []

    def terms(self, expression: Any) -> Terms:
        try:
            terms = _terms(folding.walk(expression, self._leaf, self._combine, self._named))
        except folding.EVALUATION_ERRORS as error:
            raise Unreadable(f"it cannot be evaluated: {error}") from error
        _require_finite(terms)
        return terms

    def variable(self, variable: VarData) -> int:
        if id(variable) not in self._places:
            (lower,), (upper,), (is_integer,) = read_box([variable])
            span = float(lower), float(upper)
            self._add(id(variable), Atom(variable, span, is_integer=bool(is_integer)))
        return self._places[id(variable)]

    def _add(self, key: Hashable, atom: Atom) -> int:
        _require_finite(atom.equation)
        self._places[key] = len(self.atoms)
        self.atoms.append(atom)
        return len(self.atoms) - 1

    def _leaf(self, leaf: Any) -> Any:
        if not folding.is_algebraic(leaf):
            raise Unreadable(f"it uses {type(leaf).__name__}")
        if folding.is_number(number := folding.number_if_fixed(leaf)):
            return number
        return Expansion(leaf, {(self.variable(leaf),): 1.0})

    def _combine(self, node: Any, parts: list[Any]) -> Any:
        is_extreme = type(node) in (nodes.MaxExpression, nodes.MinExpression)
        if folding.is_known(node) and all(map(folding.is_number, parts)):
            return folding.applied(node, parts)
        if not (is_extreme or folding.is_algebraic(node)):
            is_condition = isinstance(node, nodes.RelationalExpression | nodes.Expr_ifExpression)
            raise Unreadable(f"it uses {'a condition' if is_condition else kinds.kind_of(node)}")
        if isinstance(node, nodes.SumExpression):
            terms = combined((1.0, _terms(part)) for part in parts)
        elif isinstance(node, nodes.NegationExpression):
            terms = combined([(-1.0, parts[0].terms)])
        elif isinstance(node, nodes.ProductExpression):
            terms = self._product(*parts)
        elif isinstance(node, nodes.DivisionExpression):
            terms = self._quotient(node, *parts)
        elif isinstance(node, nodes.PowExpression):
            terms = self._power(node, *parts)
        elif node.getname() == "sqrt":
            terms = self._power(node, parts[0], 0.5)
        elif node.getname() == "log10":
            atom = self._function(Auxiliary(node, math.log(10)), "log", self._nonzero(parts[0]))
            terms = {(atom,): 1 / math.log(10)}
        elif node.getname() == "log":
            terms = {(self._function(Auxiliary(node), "log", self._nonzero(parts[0])),): 1.0}
        elif node.getname() in OPERATORS:
            terms = {(self._function(Auxiliary(node), node.getname(), self._whole(parts[0])),): 1.0}
        else:
            terms = self._by_range(node, parts)
        return Expansion(node, terms) if any(terms) else terms.get((), 0.0)

    def _shared(self, key: Hashable, make: Callable[[int], Atom]) -> int:
        """The atom with this key. `make` is told the place of a new one."""
        return self._places[key] if key in self._places else self._add(key, make(len(self.atoms)))

    def _standing_for(self, terms: Terms, source: Auxiliary) -> int:
        def make(place: int) -> Atom:
            return Atom(source, self._span(terms), terms | {(place,): -1.0}, meaning=terms)

        return self._shared(frozenset(terms.items()), make)

    def _factor(self, part: Expansion) -> tuple[float, int]:
        """The part as a multiple of one atom."""
        if len(part.terms) > 1:
            return 1.0, self._standing_for(part.terms, Auxiliary(part.node))
        ((key, weight),) = part.terms.items()
        if len(key) == 1:
            return weight, key[0]
        return weight, self._standing_for({key: 1.0}, Auxiliary(factors=key))

    def _whole(self, part: Expansion) -> int:
        if list(part.terms.values()) == [1.0]:
            return self._factor(part)[1]
        return self._standing_for(part.terms, Auxiliary(part.node))

    def _nonzero(self, part: Expansion) -> int:
        """As `_whole`, for an argument at whose 0 the model has no value."""
        if (span := self._span_without_zero(part.terms)) is None:
            return self._whole(part)

        def make(place: int) -> Atom:
            self.off_zero.append((part.node, span))
            equation = part.terms | {(place,): -1.0}
            return Atom(Auxiliary(part.node), span, equation, meaning=part.terms)

        # An atom of its own, since the sum may be 0 if this expression is left out after all.
        return self._shared(("nonzero", frozenset(part.terms.items())), make)

    def _span_without_zero(self, terms: Terms) -> Interval | None:
        """A sum of integers whose range ends at 0 leaves it by its least weight, or more."""
        atoms = [self.atoms[atom] for key in terms for atom in key]
        ends = (end for atom in atoms for end in atom.span if math.isfinite(end))
        if not all(atom.is_integer for atom in atoms) or any(end % 1 for end in ends):
            return None
        (low, high), step = self._span(terms), min(abs(w) for key, w in terms.items() if key)
        if (low == 0) == (high == 0):
            return None
        return (step, max(high, step)) if low == 0 else (min(low, -step), -step)

    def _product(self, first: Any, second: Any) -> Terms:
        for number, other in ((first, second), (second, first)):
            if folding.is_number(number):
                return combined([(number, other.terms)])
        short, long = sorted((first, second), key=lambda part: len(part.terms))
        weight, atom = self._factor(short)
        # Only one term is multiplied into a sum, so no expansion is longer than its expression.
        if len(short.terms) == 1 and is_linear(long.terms):
            return combined([(weight, times(long.terms, atom))])
        other_weight, other = self._factor(long)
        return combined([(weight * other_weight, times({(other,): 1.0}, atom))])

    def _quotient(self, node: Any, top: Any, bottom: Any) -> Terms:
        if folding.is_number(bottom):
            return combined([(1 / bottom, top.terms)])
        if self._span_without_zero(bottom.terms):
            weight, divisor = 1.0, self._nonzero(bottom)
        else:
            weight, divisor = self._factor(bottom)
        if folding.is_number(top):
            atom = self._function(Auxiliary(divisor=divisor), power_kind(-1), divisor, -1.0)
            self.atoms[atom].fraction = {(): 1.0}, divisor
            return combined([(top / weight, {(atom,): 1.0})])
        numerator, factor, source = top.terms, 1.0, Auxiliary(node, weight)
        if len(numerator) == 1:
            ((key, factor),) = numerator.items()
            numerator, source = {key: 1.0}, Auxiliary(factors=key, divisor=divisor)

        def make(place: int) -> Atom:
            # Where the denominator is zero the model has no value, and the row allows any.
            low, high = self.atoms[divisor].span
            return Atom(
                source,
                self._quotient_span(numerator, divisor),
                numerator | {(divisor, place): -1.0},
                fraction=(numerator, divisor),
                is_exact=low > 0 or high < 0,
            )

        atom = self._shared((frozenset(numerator.items()), divisor), make)
        return combined([(factor / weight, {(atom,): 1.0})])

    def _power(self, node: Any, base: Any, exponent: Any) -> Terms:
        if not folding.is_number(exponent):
            return self._variable_power(node, base, exponent)
        if exponent in (0, 1):
            return base.terms if exponent else {(): 1.0}
        if exponent == 2:
            weight, atom = self._factor(base)
            return combined([(weight * weight, {(atom, atom): 1.0})])
        _require_finite({(): exponent})
        argument = self._nonzero(base) if exponent < 0 else self._whole(base)
        return {(self._function(Auxiliary(node), power_kind(exponent), argument, exponent),): 1.0}

    def _variable_power(self, node: Any, base: Any, exponent: Expansion) -> Terms:
        """`exp(exponent*log(base))`, where the base is positive."""
        if not self._span(_terms(base))[0] > 0:
            return self._by_range(node, [base, exponent])
        logarithm: Any
        if folding.is_number(base):
            logarithm = written = math.log(base)
        else:
            source = Auxiliary(base.node, function=nodes.log)
            atom = self._function(source, "log", self._whole(base))
            written = nodes.log(base.node)
            logarithm = Expansion(written, {(atom,): 1.0})
        if not (terms := self._product(logarithm, exponent)):
            return {(): 1.0}
        argument = self._whole(Expansion(written * exponent.node, terms))
        return {(self._function(Auxiliary(node), "exp", argument),): 1.0}

    def _function(self, source: Auxiliary, kind: str, argument: int, exponent: float = 1.0) -> int:
        link = kind, float(exponent), argument

        def make(_: int) -> Atom:
            (low, high), curve = self.atoms[argument].span, OPERATORS[kind]
            if high < curve.domain[0] or low > curve.domain[1]:
                raise Unreadable(f"{source.node} has no value within the variables' bounds")
            return Atom(source, _image(kind, low, high, exponent), link=link)

        return self._shared(link, make)

    def _by_range(self, node: Any, parts: list[Any]) -> Terms:
        arguments = [_terms(part) for part in parts]

        def make(_: int) -> Atom:
            spans = list(map(self._span, arguments))
            return Atom(Auxiliary(node), intervals.span_of(node, spans), is_exact=False)

        key = node.getname(), *(frozenset(terms.items()) for terms in arguments)
        return {(self._shared(key, make),): 1.0}

    def _term_span(self, key: tuple[int, ...], weight: float) -> Interval:
        spans = [self.atoms[atom].span for atom in key]
        if len(key) == 2 and key[0] == key[1]:
            spans = [intervals.image("abs", spans[0])] * 2
        span = (weight, weight)
        for factor in spans:
            span = intervals.product(span, factor)
        return span

    def _span(self, terms: Terms) -> Interval:
        return _sum_of([self._term_span(*term) for term in terms.items()])

    def _quotient_span(self, numerator: Terms, divisor: int) -> Interval:
        below = self.atoms[divisor]
        inverse = intervals.reciprocal(below.span)
        plain = intervals.product(self._span(numerator), inverse)
        weights = below.meaning or {(divisor,): 1.0}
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


@lru_cache(1024)
def _image(kind: str, low: float, high: float, exponent: float) -> Interval:
    least, most = OPERATORS[kind].image(low, high, exponent)
    return float(least), float(most)


def _terms(part: Any) -> Terms:
    return combined([(part, {(): 1.0})]) if folding.is_number(part) else part.terms


def _require_finite(terms: Terms) -> None:
    if not folding.are_finite(list(terms.values())):
        raise Unreadable("it has a coefficient or constant that is NaN or infinite")


def _sum_of(spans: list[Interval]) -> Interval:
    ends = []
    for side, missing in enumerate(EVERYTHING):
        parts = [span[side] for span in spans]
        size = sum(map(abs, parts))
        total = math.fsum(parts) if math.isfinite(size) else missing
        ends.append(0.0 if abs(total) < ROUNDED_ZERO * size else total)
    return ends[0], ends[1]
