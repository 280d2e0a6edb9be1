"""Sequential lifting (Theorem 1), by branch and bound over a row's extreme points.

For a variable `t` that was fixed at 0, the least valid coefficient is the supremum of
`violation / t` over the row's points with `t > 0`. With any coefficient the lifted inequality is
concave, so it holds on the set if it holds at the extreme points, and on an arc if it holds at
the three corners of a triangle around the arc. A corner with `t = 0` is the end of an arc, where
the seed holds already. So the triangles bound the supremum from above even where it is only
approached as `t` tends to 0, and that upper bound is what is returned.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.theory.extreme_points import ROUNDING, Arcs, RowSet
from pyomo_bilincut.theory.seeds import Seed

# Time and memory double with each variable. A dense row of this many takes some 20 s and 300 MB.
MAX_VARIABLES = 20
# How far a coefficient may lie above the least valid one, relative to its size.
COEFFICIENT_GAP = 1e-9
# Near `t = 0` the quotient is mostly noise. A gap worth this much violation ends the splitting.
NOISE_GAP = 8 * ROUNDING
# Halved this often, an arc is shorter than floats resolve.
MAX_DEPTH = 64
# Past this many open arcs their bounds are taken as they are, which is valid though not the best.
MAX_OPEN_ARCS = 2**19


@dataclass
class Supremum:
    """A search's best value, the point that has it, and a proven upper bound."""

    found: float = -math.inf
    point: Floats | None = None
    bound: float = -math.inf

    def visit(self, points: Floats, values: Floats) -> None:
        if values.max(initial=-math.inf) > self.found:
            self.found, self.point = float(values.max()), points[values.argmax()]
            self.bound = max(self.bound, self.found)


def worst_violation(row_set: RowSet, seed: Seed) -> Supremum:
    """The most that a point of the set violates the seed. An empty set gives no point."""
    return _maximize(row_set, seed, per_last_variable=False)


def lifting_coefficients(row_set: RowSet, seed: Seed) -> list[float]:
    """The coefficients of the variables after the seed's own, lifted in turn from 0.

    The seed must hold where they are all 0. A variable that cannot leave 0 at its turn has no
    least coefficient, as any is valid: it gets 0.
    """
    known = len(seed.slopes)
    for size in range(known + 1, row_set.size + 1):
        bound = _maximize(row_set.restricted(size), seed.with_slope(0.0), True).bound
        seed = seed.with_slope(0.0 if bound == -math.inf else bound)
    return list(seed.slopes[known:])


def _maximize(row_set: RowSet, seed: Seed, per_last_variable: bool) -> Supremum:
    def quotients(points: Floats, violations: Floats | None = None) -> Floats:
        if violations is None:
            violations = seed.violations(points)
        if not per_last_variable:
            return violations
        t = points[:, -1]
        return np.divide(violations, t, out=np.full(len(t), -np.inf), where=t > 0)

    def allowed_gaps(arcs: Arcs, apexes: Floats) -> Floats:
        if not per_last_variable:
            return ROUNDING * seed.sizes(apexes)
        reach = np.maximum(arcs.starts[:, -1], arcs.ends[:, -1])
        noise = NOISE_GAP * seed.sizes(apexes) / np.where(reach > 0, reach, 1.0)
        return np.maximum(noise, COEFFICIENT_GAP * abs(best.found))

    best = Supremum()
    for points in row_set.points():
        best.visit(points, quotients(points))
    if best.point is None:
        return best
    # The ends of each arc have been visited, so only its apex can raise the bound.
    for arcs in row_set.arcs():
        for depth in range(MAX_DEPTH + 1):
            apexes = arcs.apexes()
            bounds = quotients(apexes, seed.apex_violations(arcs, apexes))
            is_open = bounds > best.found + allowed_gaps(arcs, apexes)
            count = np.count_nonzero(is_open)
            is_last = count == 0 or count > MAX_OPEN_ARCS or depth == MAX_DEPTH
            best.bound = float(np.max(bounds if is_last else bounds[~is_open], initial=best.bound))
            if is_last:
                break
            arcs = arcs.halves(is_open)
            best.visit(arcs.ends[:count], quotients(arcs.ends[:count]))
    return best
