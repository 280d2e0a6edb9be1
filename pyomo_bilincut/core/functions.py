"""Functions of one variable, `w = f(x)`: their ranges both ways, and the lines that bound them.

On each side of zero, each function here is monotone, and either convex or concave. A tangent in
the convex part is then below all of it if it is below the far end of the concave part.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.core.tolerances import ROUNDING

CONVEX, CONCAVE = 1.0, -1.0
# A value gives way by this share, and by the smallest number, before it is inverted.
INVERSE_MARGIN, UNDERFLOW = 1e-12, 1e-300
BISECTIONS, FARTHEST_TOUCH = 40, 1e6
# A range with no end is taken to be this many times as wide as its other end is large.
STAND_IN_WIDTH = 16.0
# A tangent that would be vertical at an end is drawn this share of the width inside.
NUDGE = 0.01


class Curve(NamedTuple):
    """Each formula takes the exponent too. The inverse also takes the sign of its result."""

    value: Callable[[Any, Any], Any]
    slope: Callable[[Any, Any], Any]
    inverse: Callable[[Any, Any, float], Any]
    # The curvature below zero, and above it.
    left: float
    right: float
    domain: tuple[float, float] = (-np.inf, np.inf)
    has_pole: bool = False

    def branches(self, lower: Floats, upper: Floats) -> Iterator[tuple[float, Floats]]:
        """The sign and the two ends of each monotone part of the ranges. NaN where it is empty."""
        lower, upper = np.clip([lower, upper], *self.domain)
        left, right = np.where(upper < 0, upper, -0.0), np.where(lower > 0, lower, 0.0)
        yield -1.0, np.where(lower < 0, [lower, left], np.nan)
        yield 1.0, np.where((upper > 0) | (lower >= 0), [right, np.abs(upper)], np.nan)

    def image(self, lower: Any, upper: Any, exponent: Any) -> tuple[Any, Any]:
        with np.errstate(all="ignore"):
            ends = [self.value(ends, exponent) for _, ends in self.branches(lower, upper)]
        values = np.concatenate(ends)
        return np.fmin.reduce(values), np.fmax.reduce(values)


_POWER = (
    lambda x, p: np.power(x, p),
    lambda x, p: p * np.power(x, p - 1),
    lambda y, p, sign: sign * np.abs(y) ** (1 / p),
)
_UNIT, _POSITIVE = (-1.0, 1.0), (0.0, np.inf)
# The compiled tree compiles these same formulas, so each may call only NumPy's own functions.
CURVES = {
    "even power": Curve(*_POWER, CONVEX, CONVEX),
    "odd power": Curve(*_POWER, CONCAVE, CONVEX),
    "negative even power": Curve(*_POWER, CONVEX, CONVEX, has_pole=True),
    "negative odd power": Curve(*_POWER, CONCAVE, CONVEX, has_pole=True),
    "root": Curve(*_POWER, CONCAVE, CONCAVE, _POSITIVE),
    "convex power": Curve(*_POWER, CONVEX, CONVEX, _POSITIVE),
    "abs": Curve(
        lambda x, _: np.abs(x),
        lambda x, _: np.sign(x),
        lambda y, _, sign: sign * np.abs(y),
        CONVEX,
        CONVEX,
    ),
    "cosh": Curve(
        lambda x, _: np.cosh(x),
        lambda x, _: np.sinh(x),
        lambda y, _, sign: sign * np.arccosh(y),
        CONVEX,
        CONVEX,
    ),
    "exp": Curve(
        lambda x, _: np.exp(x), lambda x, _: np.exp(x), lambda y, _, sign: np.log(y), CONVEX, CONVEX
    ),
    "log": Curve(
        lambda x, _: np.log(x),
        lambda x, _: np.reciprocal(x),
        lambda y, _, sign: np.exp(y),
        CONCAVE,
        CONCAVE,
        _POSITIVE,
    ),
    "sinh": Curve(
        lambda x, _: np.sinh(x),
        lambda x, _: np.cosh(x),
        lambda y, _, sign: np.arcsinh(y),
        CONCAVE,
        CONVEX,
    ),
    "tanh": Curve(
        lambda x, _: np.tanh(x),
        lambda x, _: np.cosh(x) ** -2.0,
        lambda y, _, sign: np.arctanh(y),
        CONVEX,
        CONCAVE,
    ),
    "atan": Curve(
        lambda x, _: np.arctan(x),
        lambda x, _: 1 / (1 + x * x),
        lambda y, _, sign: np.tan(y),
        CONVEX,
        CONCAVE,
    ),
    "asinh": Curve(
        lambda x, _: np.arcsinh(x),
        lambda x, _: (1 + x * x) ** -0.5,
        lambda y, _, sign: np.sinh(y),
        CONVEX,
        CONCAVE,
    ),
    "asin": Curve(
        lambda x, _: np.arcsin(x),
        lambda x, _: (1 - x * x) ** -0.5,
        lambda y, _, sign: np.sin(y),
        CONCAVE,
        CONVEX,
        _UNIT,
    ),
    "acos": Curve(
        lambda x, _: np.arccos(x),
        lambda x, _: -((1 - x * x) ** -0.5),
        lambda y, _, sign: np.cos(y),
        CONVEX,
        CONCAVE,
        _UNIT,
    ),
    "atanh": Curve(
        lambda x, _: np.arctanh(x),
        lambda x, _: 1 / (1 - x * x),
        lambda y, _, sign: np.tanh(y),
        CONCAVE,
        CONVEX,
        _UNIT,
    ),
    "acosh": Curve(
        lambda x, _: np.arccosh(x),
        lambda x, _: (x * x - 1) ** -0.5,
        lambda y, _, sign: np.cosh(y),
        CONCAVE,
        CONCAVE,
        (1.0, np.inf),
    ),
}


def power_kind(exponent: float) -> str:
    """The curve of a power whose exponent is neither 0 nor 1."""
    if exponent % 1:
        return "root" if 0 < exponent < 1 else "convex power"
    return f"{'negative ' * (exponent < 0)}{'odd' if exponent % 2 else 'even'} power"


@dataclass(frozen=True, eq=False)
class Links:
    """`x[results[k]]` is the curve `kinds[k]` of `x[arguments[k]]`, which is in its domain.

    Each argument has a lower index than its result.
    """

    kinds: tuple[str, ...]
    exponents: Floats
    arguments: Ints
    results: Ints

    def __len__(self) -> int:
        return len(self.kinds)

    @property
    def pattern(self) -> Rows:
        """The row `w - x == 0` for each function, which has the entries that its tangents have."""
        columns, sides = (
            np.column_stack([self.results, self.arguments]).ravel(),
            np.zeros(len(self)),
        )
        return Rows(
            2 * np.arange(len(self) + 1), columns, np.tile([1.0, -1.0], len(self)), sides, sides
        )

    @cached_property
    def _members(self) -> dict[str, Ints]:
        kinds = np.array(self.kinds)
        return {kind: np.flatnonzero(kinds == kind) for kind in dict.fromkeys(self.kinds)}

    def _by_curve(self, work: Callable[..., Any], *arrays: Floats) -> Floats:
        """The two arrays that `work(curve, *arrays, exponents)` gives, for all the curves."""
        found = np.empty((2, len(self)))
        with np.errstate(all="ignore"):
            for kind, members in self._members.items():
                parts = (array[members] for array in (*arrays, self.exponents))
                found[:, members] = work(CURVES[kind], *parts)
        return found

    def values_and_slopes(self, point: Floats) -> Floats:
        """Not finite outside a domain."""
        return self._by_curve(
            lambda curve, x, p: (curve.value(x, p), curve.slope(x, p)), point[self.arguments]
        )

    def images(self, lower: Floats, upper: Floats) -> Floats:
        """The bounds that the arguments' give the results."""
        return self._by_curve(Curve.image, lower[self.arguments], upper[self.arguments])

    def preimages(self, lower: Floats, upper: Floats) -> Floats:
        """The bounds that the domains and the results' bounds give the arguments."""
        ends = (end[at] for at in (self.arguments, self.results) for end in (lower, upper))
        return self._by_curve(_preimage, *ends)

    def spread(self, lower: Floats, upper: Floats, share: float) -> Floats:
        """For each function, the argument that is this share of the way along its range."""

        def along(curve: Curve, low: Floats, high: Floats, _: Floats) -> tuple[Floats, Floats]:
            low, high = _finite_span(*np.clip([low, high], *curve.domain))
            return low, high

        low, high = self._by_curve(along, lower[self.arguments], upper[self.arguments])
        return low + share * (high - low)

    def lines(self, lower: Floats, upper: Floats, at: Floats, sign: float) -> Rows:
        """For each function, a line below `sign*f` that is as near as any at the argument `at`.

        Where there is none, the row has no side.
        """
        slope, intercept = self._by_curve(
            lambda curve, *arrays: _line(curve, sign, *arrays),
            lower[self.arguments],
            upper[self.arguments],
            at,
        )
        exists = np.isfinite(slope) & np.isfinite(intercept)
        return Rows.summed(
            np.tile(np.arange(len(self)), 2),
            np.append(self.results, self.arguments),
            np.append(np.full(len(self), sign), np.where(exists, -slope, 0.0)),
            np.where(exists, intercept, -np.inf),
        )

    def touch_points(self, point: Floats) -> Floats:
        """Where to draw the tangents that cut off a point: beside it, if its own are vertical."""

        def touch(curve: Curve, x: Floats, w: Floats, p: Floats) -> tuple[Floats, Floats]:
            return curve.slope(x, p), curve.inverse(w, p, 1.0)

        x = point[self.arguments]
        slope, beside = self._by_curve(touch, x, point[self.results])
        return np.where(np.isfinite(slope) | ~np.isfinite(beside), x, beside)


NO_LINKS = Links((), np.empty(0), np.empty(0, np.int64), np.empty(0, np.int64))


def _preimage(
    curve: Curve, lower: Floats, upper: Floats, least: Floats, most: Floats, exponent: Floats
) -> tuple[Floats, Floats]:
    least = least - INVERSE_MARGIN * np.abs(least) - UNDERFLOW
    most = most + INVERSE_MARGIN * np.abs(most) + UNDERFLOW
    found = []
    for sign, ends in curve.branches(lower, upper):
        values = curve.value(ends, exponent)
        allowed = np.clip(values, least, most)
        # An end that is allowed stays: where the curve is flat, its inverse would not find it.
        moved = np.where(allowed == values, ends, curve.inverse(allowed, exponent, sign))
        meets = (values.max(axis=0) >= least) & (values.min(axis=0) <= most)
        found.append(np.where(meets, np.where(np.isnan(moved), ends, moved), np.nan))
    ends = np.concatenate(found)
    # Where nothing is left, the image shows the conflict, and with the usual tolerance.
    first, last = curve.domain
    return np.fmax(np.fmin.reduce(ends), first), np.fmin(np.fmax.reduce(ends), last)


def _finite_span(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    known = np.where(np.isfinite(lower), lower, np.where(np.isfinite(upper), upper, 0.0))
    width = STAND_IN_WIDTH * np.maximum(np.abs(known), 1.0)
    return (
        np.where(np.isfinite(lower), lower, known - width),
        np.where(np.isfinite(upper), upper, known + width),
    )


def _line(
    curve: Curve, sign: float, lower: Floats, upper: Floats, at: Floats, exponent: Floats
) -> tuple[Floats, Floats]:
    """The slope and the intercept of a line below `sign*f`. One is not finite if there is none."""
    lower, upper = np.clip([lower, upper], *curve.domain)
    # At a pole, the sign of a zero tells the side.
    lower, upper = lower + 0.0, np.where(upper == 0, -0.0, upper)

    def intercept(slope: Floats, x: Floats) -> Floats:
        height, rise = sign * curve.value(x, exponent), slope * x
        return height - rise - ROUNDING * (np.abs(height) + np.abs(rise))

    def tangent(x: Floats) -> tuple[Floats, Floats]:
        slope = sign * curve.slope(x, exponent)
        return slope, intercept(slope, x)

    # The convex part runs from `first` to `last`.
    first = lower if sign * curve.left > 0 else np.maximum(lower, 0.0)
    last = upper if sign * curve.right > 0 else np.minimum(upper, -0.0)
    is_concave = ~(first < last)
    is_mixed = ~is_concave & ((first > lower) | (last < upper))
    far, near = np.where(first > lower, [lower, last], [upper, first])

    def excess(x: Floats) -> Floats:
        slope, height = tangent(x)
        return height - intercept(slope, far)

    at, (low, high) = np.clip(at, first, last), _finite_span(first, last)
    inside = np.clip(at, low + NUDGE * (high - low), high - NUDGE * (high - low))
    at = np.where(np.isfinite(tangent(at)[1]), at, inside)
    needs_secant = is_concave | (is_mixed & (excess(near) > 0))
    if (moves := is_mixed & ~needs_secant & (excess(at) > 0)).any():
        bad, good = at, np.clip(near, -FARTHEST_TOUCH, FARTHEST_TOUCH)
        for _ in range(BISECTIONS):
            middle = (bad + good) / 2
            bad, good = np.where(excess(middle) > 0, [middle, good], [bad, middle])
        at = np.where(moves, np.clip(good, first, last), at)
    slope, height = tangent(at)
    height = np.where(is_mixed & ~(excess(at) <= 0), np.nan, height)

    secant = sign * (curve.value(upper, exponent) - curve.value(lower, exponent)) / (upper - lower)
    through_ends = np.minimum(intercept(secant, lower), intercept(secant, upper))
    slope, height = np.where(needs_secant, [secant, through_ends], [slope, height])
    is_void = ~(lower < upper) | (curve.has_pole & (lower < 0) & (upper > 0))
    return slope, np.where(is_void, np.nan, height)
