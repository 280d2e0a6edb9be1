"""Tell the rows that conic solvers take as they are written."""

import math

import numpy as np

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.core.convexity import is_convex
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.rows import SparseRow


def is_convex_row(program: QuadraticProgram, row: SparseRow) -> bool:
    """Whether conic solvers take the row as it is written."""
    columns, values, lower, upper = row
    if not (columns >= program.size).any() or (lower == -math.inf and upper == math.inf):
        return True
    if lower > -math.inf and upper < math.inf:
        return False
    sign, side = (1.0, upper) if upper < math.inf else (-1.0, lower)
    pairs, weights = program.quadratic_part(columns, sign * values)
    if is_convex(pairs, weights):
        return True
    return side == 0 and len(pairs) == len(columns) and _is_cone(program, pairs, weights)


def _is_cone(program: QuadraticProgram, pairs: Ints, weights: Floats) -> bool:
    """Whether the form is convex but for `-c*t*t` or `-c*p*q` in other, non-negative variables."""
    has_square = np.isin(pairs[:, 0], pairs[(pairs[:, 0] == pairs[:, 1]) & (weights > 0), 0])
    is_axis = (weights < 0) & ~has_square
    axis, rest = pairs[is_axis], pairs[~is_axis]
    return (
        len(axis) == 1
        and len(rest) > 0
        and bool((program.lower[axis] >= 0).all())
        and not np.isin(axis, rest).any()
        and is_convex(rest, weights[~is_axis])
    )
