"""The rows that tie a product to its factors, and a function to its argument, on the unit box."""

from __future__ import annotations

import numpy as np

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.mccormick import CEILINGS, FLOORS, envelope, planes
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.core.tolerances import ROUNDING
from pyomo_bilincut.core.univariate import UnivariateConstraints

# A square this far below its value, relative, gets a tangent.
LEAST_SQUARE_ERROR = 1e-6
# A tangent farther out would have entries too far apart for the LP.
FARTHEST_TANGENT = 1e4
# So would a plane through a bound that is more units away than this.
LARGEST_SPAN = 1e9
# Each function has lines at these shares of its argument's range.
FIRST_LINES = (0.5, 0.0, 1.0)


def mccormick(box: Box) -> Rows:
    """Three planes a product. The fourth, `w >= 0`, is a bound.

    A row whose bounds are missing is kept with no side, so that a basis fits every box.
    """
    ends, every = np.array(box.unit_ranges)[:, : len(box.lower)], np.arange(len(box.products))
    ends[0, ~box.signed], ends[1, ends[1] > LARGEST_SPAN] = -np.inf, np.inf
    rows = Rows.stack([envelope(ends, box.products, every, at) for at in (*CEILINGS, FLOORS[1])])
    return _padded(rows).centred() if box.wide.any() else rows


def _padded(rows: Rows) -> Rows:
    return rows.between(rows.lower * (1.0 + ROUNDING), rows.upper)


def _tangents(box: Box, squares: Ints, at: Floats) -> Rows:
    return _padded(planes(len(box.lower), box.products, squares, at, at, 1.0))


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


def function_envelopes(functions: UnivariateConstraints, box: Box) -> Rows:
    """Some lines on each side of each function. Their number is the same for every box."""
    if not len(functions):
        return Rows.of([])
    parts = []
    for sign in (1.0, -1.0):
        middle, *ends = (
            functions.lines(box.lower, box.upper, functions.spread(box.lower, box.upper, at), sign)
            for at in FIRST_LINES
        )
        # A secant is the same line wherever it is asked for.
        sides = (np.where(end.lower == middle.lower, -np.inf, end.lower) for end in ends)
        parts += [middle, *map(Rows.between, ends, sides, [middle.upper] * len(ends))]
    return _on_unit_box(Rows.stack(parts), box).centred()


def function_errors(functions: UnivariateConstraints, box: Box, point: Floats) -> Floats:
    """How far each result is from its function's value, as a share of its unit and at most 1."""
    levels, unit = box.model_point(point), np.abs(box.scale[functions.results])
    distance = np.abs(functions.values_and_slopes(levels)[0] - levels[functions.results])
    return np.fmin(distance / np.where(unit > 0, unit, np.inf), 1.0)


def tangents_at(functions: UnivariateConstraints, box: Box, point: Floats) -> Rows:
    """Those of squares and of functions that cut off the point."""
    squares = square_tangents(box, point)
    if not len(functions):
        return squares
    return Rows.stack([squares, _function_tangents(functions, box, point)])


def _function_tangents(functions: UnivariateConstraints, box: Box, point: Floats) -> Rows:
    at = functions.touch_points(box.model_point(point))
    lines = Rows.stack([functions.lines(box.lower, box.upper, at, sign) for sign in (1.0, -1.0)])
    lines = _on_unit_box(lines, box).normalised()
    size = np.maximum(lines.magnitude(np.abs(point)), 1.0)
    return lines.take(lines.lower - lines.activity(point) > LEAST_SQUARE_ERROR * size)


def _on_unit_box(lines: Rows, box: Box) -> Rows:
    """A line that is too steep or too far out for the LP loses its side and its entries."""
    with np.errstate(all="ignore"):
        lines = box.to_unit.apply(lines).without_residue(*box.unit_ranges)
        smallest, largest = lines.extreme_sizes()
        is_usable = np.maximum(largest, np.abs(lines.lower)) < LARGEST_SPAN * smallest
    lines = lines.with_values(np.where(is_usable[lines.row_of_entry], lines.values, 0.0))
    return lines.between(np.where(is_usable, lines.lower, -np.inf), np.full(len(lines), np.inf))
