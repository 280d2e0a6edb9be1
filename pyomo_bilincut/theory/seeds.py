"""A concave seed inequality in unit coordinates, and how far points and arcs violate it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.theory.extreme_points import ROUNDING, Arcs


@dataclass(frozen=True)
class SeedFactor:
    """An affine function of one variable, given by its non-negative values at 0 and at 1."""

    variable: int
    at_zero: float
    at_one: float

    def values(self, points: Floats) -> Floats:
        coordinates = points[:, self.variable]
        return self.at_zero * (1 - coordinates) + self.at_one * coordinates


@dataclass(frozen=True)
class RootTerm:
    """`weight * sqrt(first * second)`, with a positive weight."""

    weight: float
    first: SeedFactor
    second: SeedFactor

    def values(self, points: Floats) -> Floats:
        return self.weight * np.sqrt(self.first.values(points) * self.second.values(points))

    def apex_values(self, arcs: Arcs, apexes: Floats) -> Floats:
        """At the apexes, a second concave function that equals this one along the arcs.

        On an arc the pair's product is affine in the pair, and the root of that is concave too.
        It is constant where the arc is a level curve of the root, as for cover inequalities, so
        such arcs need no splitting. The value is NaN where that function does not reach the apex.
        """
        if {self.first.variable, self.second.variable} != set(arcs.pair):
            return self.values(apexes)
        f, g = self.first, self.second
        f_start, g_start = f.values(arcs.starts), g.values(arcs.starts)
        product = f.values(apexes) * g_start + f_start * (g.values(apexes) - g_start)
        return self.weight * np.sqrt(np.where(product >= 0, product, np.nan))


@dataclass(frozen=True)
class Seed:
    """`constant + slopes @ z + sum of roots >= 0`."""

    constant: float
    slopes: Sequence[float]
    roots: Sequence[RootTerm]

    def with_slope(self, slope: float) -> Seed:
        """The seed in one more variable."""
        return replace(self, slopes=[*self.slopes, slope])

    def sizes(self, points: Floats) -> Floats:
        """The sum of the terms' absolute values, against which errors are measured."""
        roots = sum(root.values(points) for root in self.roots)
        return abs(self.constant) + points @ np.abs(self.slopes) + roots

    def violations(self, points: Floats) -> Floats:
        return self._violations(points, [root.values(points) for root in self.roots])

    def apex_violations(self, arcs: Arcs, apexes: Floats) -> Floats:
        """Violations at the apexes of a convex function that is the violation along the arcs."""
        level = self._violations(apexes, [root.apex_values(arcs, apexes) for root in self.roots])
        return np.fmin(self.violations(apexes), level)

    def _violations(self, points: Floats, roots: list[Floats]) -> Floats:
        violations = -(self.constant + points @ np.asarray(self.slopes, dtype=float) + sum(roots))
        # Noise, divided by a tiny distance from the bound, would pass for a coefficient.
        noise = ROUNDING * self.sizes(points)
        return np.where((violations > 0) & (violations <= noise), 0.0, violations)
