"""Linear optimisation over a minimal covering set, in closed form (Lemmas 1 and 2)."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.theory.covers import whole_cover
from pyomo_bilincut.theory.partitions import finite_numbers


class Optimum(NamedTuple):
    """The least cost, and a point that has it."""

    value: float
    x: Floats
    y: Floats


def minimize_over_cover(
    coefficients: Iterable[float], rhs: float, x_costs: Iterable[float], y_costs: Iterable[float]
) -> Optimum:
    """Minimise `x_costs @ x + y_costs @ y` over a row that is a minimal cover.

    Some optimum has every pair at (1, 1) but one, which takes up all of the excess. The paper
    has non-negative costs; that argument holds for any.
    """
    row, excess = whole_cover(coefficients, rhs)
    p = finite_numbers(x_costs, "the costs of x", len(row))
    q = finite_numbers(y_costs, "the costs of y", len(row))
    pairs = [_cheapest_pair(p[i], q[i], (a - excess) / a) for i, a in enumerate(row)]
    savings = [p[i] * (1 - x_i) + q[i] * (1 - y_i) for i, (x_i, y_i) in enumerate(pairs)]
    best = int(np.argmax(savings))
    x, y = np.ones(len(row)), np.ones(len(row))
    x[best], y[best] = pairs[best]
    return Optimum(float(x @ p + y @ q), x, y)


def _cheapest_pair(p: float, q: float, product: float) -> tuple[float, float]:
    """The minimiser of `p*x + q*y` over `x*y >= product` in the unit square."""
    if p < q:
        y, x = _cheapest_pair(q, p, product)
        return x, y
    if p <= 0:
        return 1.0, 1.0
    if q <= p * product:
        return product, 1.0
    return math.sqrt(product * q / p), math.sqrt(product * p / q)
