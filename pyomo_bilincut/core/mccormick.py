"""McCormick's envelopes.

For any bound `a` of `x` and `b` of `y`, `(x - a)*(y - b)` has one sign on the box. With `w` for
`x*y` that is a linear row, and it needs only those two bounds to be finite.
"""

from __future__ import annotations

import numpy as np

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.core.rows import Rows

# The ends of `x` and of `y` at each corner, with 0 for the lower bound and 1 for the upper.
FLOORS, CEILINGS = ((0, 0), (1, 1)), ((0, 1), (1, 0))


def planes(size: int, products: Ints, chosen: Ints, a: Floats, b: Floats, sign: float) -> Rows:
    """`sign*(x - a)*(y - b) >= 0` for the chosen products. A missing bound leaves no side."""
    x, y = products[chosen].T
    holds = np.isfinite(a) & np.isfinite(b)
    a, b = np.where(holds, a, 0.0), np.where(holds, b, 0.0)
    values = sign * np.concatenate([np.ones(len(chosen)), -b, -a])
    side = np.where(holds, -sign * a * b, -np.inf) + 0.0
    row = np.tile(np.arange(len(chosen)), 3)
    return Rows.summed(row, np.concatenate([size + chosen, x, y]), values, side)


def envelope(ends: Floats, products: Ints, chosen: Ints, corner: tuple[int, int]) -> Rows:
    """The plane through one corner. `ends` holds the variables' lower and upper bounds."""
    a, b = (ends[end, products[chosen, factor]] for factor, end in enumerate(corner))
    return planes(ends.shape[1], products, chosen, a, b, 1.0 if corner in FLOORS else -1.0)
