"""Products whose factors move together, such as `x*log(x)` or `x/(c - x)`.

No rule for each factor alone tells their curvature.
"""

from __future__ import annotations

import math
from bisect import bisect_right

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats, Ints
from pyomo_bilincut.core.operators import POWERS
from pyomo_bilincut.model.derivatives import Tape

# Weights that are in proportion to within this share differ only by rounding.
SAME = 1e-14


class TwinFactors:
    def __init__(self, terms: Tape, is_plain: Bools, ranges: Floats, orders: Floats) -> None:
        """A plain variable is linear. The caller fills in the ranges and orders batch by batch."""
        self._terms, self._is_plain, self._ranges, self._orders = terms, is_plain, ranges, orders
        self._firsts = [batch.columns.start for batch in terms.batches]

    def bends(self, products: slice, pairs: Ints) -> Floats:
        """1 for each product that is convex, -1 for a concave one, and else 0."""
        bends, counts = np.zeros(len(pairs)), np.diff(self._terms.starts)
        share_a_variable = counts[products] < counts[pairs].sum(axis=1)
        for at in np.flatnonzero(share_a_variable & (pairs[:, 0] != pairs[:, 1])).tolist():
            first, second = pairs[at].tolist()
            bends[at] = self._bend(first, second) or self._bend(second, first)
        return bends

    def _parts(self, term: int) -> tuple[str, list[int], list[float], float]:
        """Its kind, inputs, weights and number. A variable is a sum of itself."""
        if term < self._terms.size:
            return "sum", [term], [1.0], 0.0
        batch = self._terms.batches[bisect_right(self._firsts, term) - 1]
        at = term - batch.columns.start
        own = slice(*batch.owners.searchsorted([at, at + 1]))
        inputs, weights = batch.inputs[own].tolist(), batch.weights[own].tolist()
        return batch.kind, inputs, weights, float(batch.numbers[at])

    def _line(self, u: int, v: int) -> tuple[float, float] | None:
        """The `a` and `b` with `u = a*v + b`, if both terms are linear."""
        (kind, inputs, weights, constant), other = self._parts(u), self._parts(v)
        if kind != "sum" or other[0] != "sum" or sorted(inputs) != sorted(other[1]) or not inputs:
            return None
        if max(inputs) >= self._terms.size or not self._is_plain[inputs].all():
            return None
        theirs = dict(zip(other[1], other[2], strict=True))
        a, *rest = (weight / theirs[at] for at, weight in zip(inputs, weights, strict=True))
        is_parallel = all(math.isclose(ratio, a, rel_tol=SAME) for ratio in rest)
        is_multiple = math.isclose(constant, a * other[3], rel_tol=SAME)
        return (a, 0.0 if is_multiple else constant - a * other[3]) if is_parallel else None

    def _bend(self, u: int, other: int) -> float:
        """Of `u*f(v)`, where `other` is a multiple of `f(v)` plus a constant."""
        kind, inputs, weights, k = self._parts(other)
        sign = 1.0
        if kind == "sum" and len(inputs) == 1:
            sign, (kind, inputs, _, k) = math.copysign(1.0, weights[0]), self._parts(inputs[0])
        if kind not in ("log", "exp", *POWERS):
            return 0.0
        low, high = self._ranges[:, inputs[0]].tolist()
        if (line := self._line(u, inputs[0])) is None:
            return sign * self._relative_entropy(u, inputs[0]) if kind == "log" else 0.0
        # The second derivative, 2*a*f' + (a*v + b)*f'', is a line in v times something positive.
        a, b = line
        if kind == "exp":
            slope, constant = a, b + 2 * a
        elif kind == "log":
            slope, constant, low = a, -b, max(low, 0.0)
        elif low >= 0:
            slope, constant = a * k * (k + 1), b * k * (k - 1)
        else:
            return 0.0
        ends = [constant + (slope and slope * end) for end in (low, high)]
        return sign * (1.0 if min(ends) >= 0 else -1.0 if max(ends) <= 0 else 0.0)

    def _relative_entropy(self, u: int, argument: int) -> float:
        """Of `u*log(v*w)`, which is convex if `u` is `v`, and `1/w` is positive and concave."""
        kind, inputs, weights, constant = self._parts(argument)
        if kind == "sum" and len(inputs) == 1 and weights[0] > 0 and not constant:
            kind, inputs, *_ = self._parts(inputs[0])
        for v, w in (inputs, inputs[::-1]) if kind == "product" else ():
            a, b = self._line(u, v) or (0.0, 0.0)
            if a and not b and self._ranges[0, [v, w]].min() >= 0 and self._orders[w] <= -1:
                return math.copysign(1.0, a)
        return 0.0
