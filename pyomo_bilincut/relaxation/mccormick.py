"""The rows that tie a product's column to its factors, on the unit box."""

from __future__ import annotations

import numpy as np

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.core.tolerances import ROUNDING

# A square this far below its value, relative, gets a tangent.
LEAST_SQUARE_ERROR = 1e-6
# A tangent farther out would have entries too far apart for the LP.
FARTHEST_TANGENT = 1e4
# So would a plane through a bound that is more units away than this.
LARGEST_SPAN = 1e9


def _planes(
    box: Box, chosen: Ints, on_product: float, on_x: Floats, on_y: Floats, side: Floats
) -> Rows:
    """`on_product*w + on_x*x + on_y*y >= side` for the chosen products."""
    x, y = box.products[chosen].T
    values = np.concatenate([np.full(len(chosen), on_product), on_x, on_y])
    columns = np.concatenate([len(box.lower) + chosen, x, y])
    return Rows.summed(np.tile(np.arange(len(chosen)), 3), columns, values, side)


def mccormick(box: Box) -> Rows:
    """`w <= Y*x`, `w <= X*y` and `w >= Y*x + X*y - X*Y`, where `X` and `Y` are the upper bounds.

    The fourth, `w >= 0`, is a bound. A row whose bounds are missing is kept with no side, so that
    a basis fits every box.
    """
    x, y = box.products.T
    every, zero = np.arange(len(x)), np.zeros(len(x))
    signed, upper = box.signed, box.unit_ranges[1]
    bounded = upper <= LARGEST_SPAN
    most_x, most_y = (np.where(bounded[factor], upper[factor], 1.0) for factor in (x, y))
    corner = most_x * most_y * np.where(box.wide[x] | box.wide[y], 1.0 + ROUNDING, 1.0)
    planes = (
        (-1.0, most_y, zero, np.where(signed[x] & bounded[y], 0.0, -np.inf)),
        (-1.0, zero, most_x, np.where(signed[y] & bounded[x], 0.0, -np.inf)),
        (1.0, -most_y, -most_x, np.where(bounded[x] & bounded[y], -corner, -np.inf)),
    )
    rows = Rows.stack([_planes(box, every, *plane) for plane in planes])
    return rows.centred() if box.wide.any() else rows


def _tangents(box: Box, squares: Ints, at: Floats) -> Rows:
    return _planes(box, squares, 1.0, -at, -at, -(1.0 + ROUNDING) * at * at)


def square_tangents(box: Box, point: Floats) -> Rows:
    """`w >= 2*t*x - t*t` at `t = x`, for each square that the point has too low."""
    x, y = box.products.T
    at = np.clip(point[x], -FARTHEST_TANGENT, FARTHEST_TANGENT)
    error = at * (2 * point[x] - at) - point[len(box.lower) :]
    squares = np.flatnonzero((x == y) & (error > LEAST_SQUARE_ERROR * np.maximum(at * at, 1.0)))
    return _tangents(box, squares, at[squares])


def far_tangents(box: Box) -> Rows:
    """Steep tangents for squares of unbounded variables, which bound a convex objective."""
    x, y = box.products.T
    squares = np.flatnonzero((x == y) & (box.wide | ~box.bounded)[x])
    at = np.array([-FARTHEST_TANGENT, -1.0, 1.0, FARTHEST_TANGENT])
    return _tangents(box, np.repeat(squares, len(at)), np.tile(at, len(squares)))
