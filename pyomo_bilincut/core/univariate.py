"""Univariate constraints `w = f(x)`, with each `f` from the table of operators."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.core import estimators
from pyomo_bilincut.core.operators import OPERATORS, Operator
from pyomo_bilincut.core.rows import Rows

BISECTIONS = 40
# A range with no end is taken to be this many times as wide as its other end is large.
STAND_IN_WIDTH = 16.0


@dataclass(frozen=True, eq=False)
class UnivariateConstraints:
    """`x[results[k]]` is the operator `kinds[k]` of `x[arguments[k]]`, which is in its domain.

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
        columns = np.column_stack([self.results, self.arguments]).ravel()
        values, sides = np.tile([1.0, -1.0], len(self)), np.zeros(len(self))
        return Rows(2 * np.arange(len(self) + 1), columns, values, sides, sides)

    @cached_property
    def _members(self) -> dict[str, Ints]:
        kinds = np.array(self.kinds)
        return {kind: np.flatnonzero(kinds == kind) for kind in dict.fromkeys(self.kinds)}

    def _by_operator(self, count: int, work: Callable[..., Any], *arrays: Floats) -> Floats:
        """The `count` arrays that `work(operator, exponents, *arrays)` gives, for all operators."""
        found = np.empty((count, len(self)))
        with np.errstate(all="ignore"):
            for kind, members in self._members.items():
                parts = (array[members] for array in (self.exponents, *arrays))
                found[:, members] = work(OPERATORS[kind], *parts)
        return found

    def values_and_slopes(self, point: Floats) -> Floats:
        """Not finite outside a domain."""
        return self._by_operator(
            2, lambda f, p, x: (f.value(x, p), f.slope(x, p)), point[self.arguments]
        )

    def ranges(self, lower: Floats, upper: Floats) -> Floats:
        """The two bounds that the results' give the arguments, and then those the other way."""
        ends = (end[at] for at in (self.arguments, self.results) for end in (lower, upper))
        return self._by_operator(4, estimators.ranges, *ends)

    def spread(self, lower: Floats, upper: Floats, share: float) -> Floats:
        """For each function, the argument that is this share of the way along its range."""
        ends = lower[self.arguments], upper[self.arguments]
        low, high = self._by_operator(2, lambda f, _, *span: _finite_span(f, *span), *ends)
        return low + share * (high - low)

    def lines(self, lower: Floats, upper: Floats, at: Floats, sign: float) -> Rows:
        """For each function, a line below `sign*f` that is as near as any at the argument `at`.

        Where there is none, or the argument is fixed, the row has no side.
        """

        def line(f: Operator, p: Floats, low: Floats, high: Floats, x: Floats) -> Any:
            first, last = _finite_span(f, low, high)
            return estimators.line(f, p, sign, low, high, x, (last - first, np.inf, BISECTIONS))

        lower, upper = lower[self.arguments], upper[self.arguments]
        slope, intercept = self._by_operator(2, line, lower, upper, at)
        exists = np.isfinite(slope) & np.isfinite(intercept) & (lower < upper)
        return Rows.summed(
            np.tile(np.arange(len(self)), 2),
            np.append(self.results, self.arguments),
            np.append(np.full(len(self), sign), np.where(exists, -slope, 0.0)),
            np.where(exists, intercept, -np.inf),
        )

    def touch_points(self, point: Floats) -> Floats:
        """Where to draw the tangents that cut off a point: beside it, if its own are vertical."""
        x, w = point[self.arguments], point[self.results]
        slope, beside = self._by_operator(
            2, lambda f, p, x, w: (f.slope(x, p), f.inverse(w, p, 1.0)), x, w
        )
        return np.where(np.isfinite(slope) | ~np.isfinite(beside), x, beside)


NO_FUNCTIONS = UnivariateConstraints((), np.empty(0), np.empty(0, np.int64), np.empty(0, np.int64))


def _finite_span(operator: Operator, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The bounds within the domain, with a stand-in for each that is missing."""
    lower, upper = np.clip([lower, upper], *operator.domain)
    known = np.where(np.isfinite(lower), lower, np.where(np.isfinite(upper), upper, 0.0))
    width = STAND_IN_WIDTH * np.maximum(np.abs(known), 1.0)
    return (
        np.where(np.isfinite(lower), lower, known - width),
        np.where(np.isfinite(upper), upper, known + width),
    )
