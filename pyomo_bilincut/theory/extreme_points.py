"""Where the extreme points of one bipartite row lie: at corners, on edges and on hyperbola arcs.

Two variables that are not multiplied can move along a line on which the row keeps its value. So
at an extreme point all variables are at bounds, but for at most one multiplied pair. The row is
bilinear on that pair's face of the box, so its values at the corners tell everything.

Points are in unit coordinates. Variable `i` is bit `i` of a corner's number.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyomo_bilincut.arrays import Bools, Floats, Ints

# What rounding does to a short sum, relative to the sizes of its terms.
ROUNDING = 8 * sys.float_info.epsilon
# Rounding a corner's spare slack to 0 may move a point on an edge by this share of the edge.
MAX_SHIFT = 1e-12


@dataclass(frozen=True)
class BilinearRow:
    """`lower <= constant + linear @ z + sum of products[i, j] * z[i] * z[j] <= upper`, `i < j`."""

    constant: float
    linear: Sequence[float]
    products: Mapping[tuple[int, int], float]
    lower: float
    upper: float


@dataclass(frozen=True)
class Arcs:
    """Pieces of hyperbolas, one a line, along which only the variables `pair` move.

    `skew` is the distance of the pair's first variable from its asymptote at the end, over that
    at the start. With the two ends it determines the arc.
    """

    pair: tuple[int, int]
    starts: Floats
    ends: Floats
    skew: Floats

    def apexes(self) -> Floats:
        """Where the tangents at the two ends meet. An arc lies in the triangle of the three."""
        return self._between(self.skew)

    def halves(self, chosen: Bools) -> Arcs:
        """The first halves of the chosen arcs, followed by their second halves."""
        skew = np.sqrt(self.skew)
        middles = self._between(skew)[chosen]
        starts = np.concatenate([self.starts[chosen], middles])
        ends = np.concatenate([middles, self.ends[chosen]])
        return Arcs(self.pair, starts, ends, np.tile(skew[chosen], 2))

    def _between(self, skew: Floats) -> Floats:
        points = self.starts.copy()
        u, v = self.pair
        points[:, u] = (skew * self.starts[:, u] + self.ends[:, u]) / (1 + skew)
        points[:, v] = (self.starts[:, v] + skew * self.ends[:, v]) / (1 + skew)
        return points


@dataclass(frozen=True)
class RowSet:
    """A row's points in a box, given by the slack of each of its sides at each corner."""

    size: int
    slacks: tuple[Floats, ...]
    pairs: tuple[tuple[int, int], ...]

    @classmethod
    def of(cls, row: BilinearRow, box: Sequence[tuple[float, float]]) -> RowSet:
        """The set in a box, given as each variable's values at the unit coordinates 0 and 1.

        The sign of a slack decides what is feasible, so slacks are summed exactly.
        """
        sides = [(sign, b) for sign, b in ((1, row.lower), (-1, row.upper)) if math.isfinite(b)]
        data = [row.constant, *row.linear, *row.products.values(), *(b for _, b in sides)]
        data += [end for ends in box for end in ends]
        scale = math.lcm(*(_decimal(number).denominator for number in data))

        def whole(number: float, power: int) -> int:
            return int(_decimal(number) * scale**power)

        values = _corner_values(
            np.array([whole(row.constant, 3)], dtype=object),
            [whole(weight, 2) for weight in row.linear],
            {pair: whole(weight, 1) for pair, weight in row.products.items()},
            [(whole(near, 1), whole(far, 1)) for near, far in box],
        )
        sizes = _corner_values(
            np.array([abs(row.constant)], dtype=float),
            [abs(weight) for weight in row.linear],
            {pair: abs(weight) for pair, weight in row.products.items()},
            [(abs(near), abs(far)) for near, far in box],
        )
        slacks = []
        for sign, bound in sides:
            slack = (sign * (values - whole(bound, 3)) / scale**3).astype(float)
            _round_to_zero(slack, ROUNDING * sizes, len(box))
            # Slacks are multiplied later on, which must neither overflow nor underflow.
            slacks.append(np.ldexp(slack, -math.frexp(abs(slack).max())[1]))
        return cls(len(box), tuple(slacks), tuple(row.products))

    def restricted(self, size: int) -> RowSet:
        """The set in the first `size` variables, with the others at 0."""
        slacks = tuple(slack[: 1 << size] for slack in self.slacks)
        return RowSet(size, slacks, tuple(pair for pair in self.pairs if max(pair) < size))

    def points(self) -> Iterator[Floats]:
        """Batches of the feasible corners and of the points where an edge leaves the set."""
        feasible = np.ones(1 << self.size, dtype=bool)
        for slack in self.slacks:
            feasible &= slack >= 0
        yield self._coordinates(np.flatnonzero(feasible))
        for slack in self.slacks:
            inside = np.flatnonzero(slack > 0)
            for variable in range(self.size):
                leaving = inside[slack[inside ^ 1 << variable] < 0]
                yield self._crossings(slack, leaving, leaving ^ 1 << variable)

    def arcs(self) -> Iterator[Arcs]:
        """Batches of the arcs that bound a convex part of a face. No other is extreme."""
        for slack in self.slacks:
            inside = np.flatnonzero(slack > 0)
            for pair in self.pairs:
                yield self._arcs_around(slack, inside, pair)

    def _arcs_around(self, slack: Floats, corners: Ints, pair: tuple[int, int]) -> Arcs:
        # Each convex part holds one corner `a` that lies deepest in it. On its face, `b` and `c`
        # are the neighbours, and `d` is opposite.
        u, v = (1 << variable for variable in pair)
        faces = corners ^ np.array([[0], [u], [v], [u | v]])
        a, b, c, d = slack[faces]
        convex = (a + d > b + c) & (a * d < b * c) & ((b < 0) | (c < 0) | (d < 0))
        at_a, at_b, at_c, at_d = faces = faces[:, convex]
        a, b, c, d = slack[faces]
        starts = self._crossings(slack, np.where(b < 0, at_a, at_b), np.where(b < 0, at_b, at_d))
        ends = self._crossings(slack, np.where(c < 0, at_a, at_c), np.where(c < 0, at_c, at_d))
        # The row's slope in `v` is proportional to the distance of `u` from its asymptote.
        determinant = a * d - b * c
        start_slope = np.divide(determinant, a - b, out=d - b, where=b < 0)
        end_slope = np.divide(determinant, c - d, out=c - a, where=c >= 0)
        return Arcs(pair, starts, ends, end_slope / start_slope)

    def _crossings(self, slack: Floats, inside: Ints, outside: Ints) -> Floats:
        spare, missing = slack[inside, None], -slack[outside, None]
        weighted = missing * self._coordinates(inside) + spare * self._coordinates(outside)
        return weighted / (spare + missing)

    def _coordinates(self, corners: Ints) -> Floats:
        return (corners[:, None] >> np.arange(self.size) & 1).astype(float)


def _decimal(number: float) -> Fraction:
    return Fraction(repr(float(number)))


def _round_to_zero(slack: Floats, noise: Floats, size: int) -> None:
    """Put on the boundary the corners that miss it only by the data's own rounding.

    One just outside would be cut off. One just inside would let a fixed variable move by 1e-16,
    and that point alone would rule out a negative coefficient.
    """
    slack[(slack < 0) & (slack >= -noise)] = 0.0
    inside = np.flatnonzero((slack > 0) & (slack <= noise))
    neighbours = slack[inside[:, None] ^ 1 << np.arange(size)]
    harmless = (neighbours >= 0) | (slack[inside, None] <= -MAX_SHIFT * neighbours)
    slack[inside[harmless.all(axis=1)]] = 0.0


def _corner_values(
    values: NDArray[Any],
    linear: Sequence[float],
    products: Mapping[tuple[int, int], float],
    box: Sequence[tuple[float, float]],
) -> NDArray[Any]:
    """The row at each corner, in the number type of `values`, which holds the constant."""
    for j, ends in enumerate(box):
        slopes = np.array([linear[j]], dtype=values.dtype)
        for i in range(j):
            slopes = np.concatenate([slopes + products.get((i, j), 0) * end for end in box[i]])
        values = np.concatenate([values + slopes * end for end in ends])
    return values
