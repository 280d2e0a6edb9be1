"""The range of each part of an expression over a box, by interval arithmetic."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np
import pyomo.core.expr as nodes

from pyomo_bilincut.modeling.intake.folding import is_number, walk

Interval = tuple[float, float]
EVERYTHING = (-math.inf, math.inf)

# Within this, an angle's place in its period is known to better than the margin.
FARTHEST_ANGLE, MARGIN = 1e6, 1e-9

_INCREASING = {"exp": np.exp, "sinh": np.sinh, "tanh": np.tanh}
_INCREASING_FROM_ZERO = {"log": np.log, "log10": np.log10, "sqrt": np.sqrt}
_DOMAINS = {
    **dict.fromkeys(("log", "log10"), (math.ulp(0.0), math.inf)),
    **dict.fromkeys(("asin", "acos"), (-1.0, 1.0)),
    "sqrt": (0.0, math.inf),
    "acosh": (1.0, math.inf),
    "atanh": (math.nextafter(-1.0, 0.0), math.nextafter(1.0, 0.0)),
}


@dataclass(eq=False)
class Part:
    """One place in an expression: its node, the parts that are its arguments, and its range."""

    node: Any
    span: Interval
    arguments: list[Part] = field(default_factory=list)
    parent: Part | None = None
    place: int = 0

    def path(self, span: Interval) -> Iterator[tuple[Part, Interval]]:
        """This part and each one around it, with their ranges if this one has `span`."""
        part = self
        yield part, span
        while (parent := part.parent) is not None:
            if isinstance(parent.node, nodes.SumExpression):
                span = _sum(span, parent._other_terms[part.place])
            else:
                spans = [span if other is part else other.span for other in parent.arguments]
                span = span_of(parent.node, spans)
            yield parent, span
            part = parent

    def leverage(self) -> float:
        """The most that the part around this one moves when this one moves by 1, where known."""
        if (parent := self.parent) is None:
            return 1.0
        if isinstance(parent.node, nodes.SumExpression | nodes.NegationExpression):
            return 1.0
        if isinstance(parent.node, nodes.ProductExpression):
            return image("abs", parent.arguments[1 - self.place].span)[1] or 1.0
        if isinstance(parent.node, nodes.DivisionExpression) and self.place == 0:
            return image("abs", reciprocal(parent.arguments[1].span))[1] or 1.0
        return math.inf

    @cached_property
    def _other_terms(self) -> list[Interval]:
        """For each term of a sum, the range of the rest. Subtracting would lose the small ones."""
        spans = [term.span for term in self.arguments]
        before = accumulate(spans[:-1], _sum, initial=(0.0, 0.0))
        after = list(accumulate(spans[:0:-1], _sum, initial=(0.0, 0.0)))
        return list(map(_sum, before, reversed(after)))


def parts_of(expression: Any, bounds: Callable[[Any], Interval]) -> list[Part]:
    """The parts of a folded expression, each after its arguments."""
    parts: list[Part] = []

    def leaf(node: Any) -> Part:
        # An external function may take text.
        is_real = is_number(node) and not isinstance(node, str)
        parts.append(Part(node, (float(node), float(node)) if is_real else bounds(node), []))
        return parts[-1]

    def combine(node: Any, arguments: list[Part]) -> Part:
        parts.append(Part(node, span_of(node, [part.span for part in arguments]), arguments))
        for place, argument in enumerate(arguments):
            argument.parent, argument.place = parts[-1], place
        return parts[-1]

    walk(expression, leaf, combine)
    return parts


def has_a_value_throughout(part: Part) -> bool:
    """Whether the ranges of the part's arguments lie in its domain."""
    node, spans = part.node, [argument.span for argument in part.arguments]
    if isinstance(node, nodes.DivisionExpression):
        return spans[1][0] > 0 or spans[1][1] < 0
    if isinstance(node, nodes.PowExpression):
        (low, high), (least, most) = spans
        is_whole = least == most and least % 1 == 0
        return low > 0 or (low == 0 and least > 0) or (is_whole and (least >= 0 or high < 0))
    if isinstance(node, nodes.UnaryFunctionExpression):
        (low, high), (first, last) = spans[0], _DOMAINS.get(node.getname(), EVERYTHING)
        return first <= low and high <= last
    return True


def span_of(node: Any, spans: list[Interval]) -> Interval:
    if isinstance(node, nodes.SumExpression):
        return _checked(*map(sum, zip(*spans, strict=True))) if spans else (0.0, 0.0)
    if isinstance(node, nodes.NegationExpression):
        return -spans[0][1], -spans[0][0]
    if isinstance(node, nodes.ProductExpression):
        return product(*spans)
    if isinstance(node, nodes.DivisionExpression):
        return product(spans[0], reciprocal(spans[1]))
    if isinstance(node, nodes.PowExpression):
        return _power(*spans)
    if isinstance(node, nodes.MaxExpression | nodes.MinExpression):
        pick = max if isinstance(node, nodes.MaxExpression) else min
        return pick(low for low, _ in spans), pick(high for _, high in spans)
    if isinstance(node, nodes.UnaryFunctionExpression):
        return image(node.getname(), spans[0])
    return EVERYTHING


def image(function: str, span: Interval) -> Interval:
    low, high = span
    if function == "abs":
        return max(low, -high, 0.0), max(-low, high)
    if function in ("sin", "cos", "tan"):
        return _periodic_image(function, low, high)
    with np.errstate(all="ignore"):
        if function in _INCREASING:
            return _checked(*_INCREASING[function](span))
        if function in _INCREASING_FROM_ZERO:
            return _checked(*_INCREASING_FROM_ZERO[function](np.maximum(span, 0.0)))
        if function in ("floor", "ceil"):
            # An end that is nearly whole may be so but for rounding.
            margin = MARGIN * np.abs(span) * (np.round(span) != span)
            return _checked(*getattr(np, function)(span + margin * [-1, 1]))
        if function == "cosh":
            return _checked(*np.cosh(image("abs", span)))
    return EVERYTHING


def _periodic_image(function: str, low: float, high: float) -> Interval:
    whole = EVERYTHING if function == "tan" else (-1.0, 1.0)
    if not max(-low, high) < FARTHEST_ANGLE:
        return whole
    # The peaks and poles are whole multiples of pi from here.
    start = 0.0 if function == "cos" else math.pi / 2
    first = math.ceil((low - start) / math.pi - MARGIN)
    turns = range(first, math.floor((high - start) / math.pi + MARGIN) + 1)
    if len(turns) > 1 or (turns and function == "tan"):
        return whole
    values = [*map(getattr(math, function), (low, high)), *((-1.0) ** turn for turn in turns)]
    return min(values), max(values)


def product(first: Interval, second: Interval) -> Interval:
    corners = [x * y if x and y else 0.0 for x in first for y in second]
    return min(corners), max(corners)


def _sum(first: Interval, second: Interval) -> Interval:
    return _checked(first[0] + second[0], first[1] + second[1])


def reciprocal(span: Interval) -> Interval:
    low, high = span
    if low < 0 < high or low == high == 0:
        return EVERYTHING
    return 1 / high if high else -math.inf, 1 / low if low else math.inf


def _power(base: Interval, exponent: Interval) -> Interval:
    degree = exponent[0]
    if degree != exponent[1]:
        return image("exp", product(exponent, image("log", base))) if base[0] >= 0 else EVERYTHING
    if degree < 0:
        return reciprocal(_power(base, (-degree, -degree)))
    if degree == 2:  # The commonest by far, and NumPy is slow on single numbers.
        low, high = image("abs", base)
        return low * low, high * high
    if degree % 2 == 0:
        base = image("abs", base)
    with np.errstate(all="ignore"):
        return _checked(*np.power(np.maximum(base, 0.0) if degree % 1 else base, degree))


def _checked(low: float, high: float) -> Interval:
    """NaN, as from the sum of opposite infinities, is no limit."""
    return -math.inf if math.isnan(low) else float(low), math.inf if math.isnan(high) else float(
        high
    )
