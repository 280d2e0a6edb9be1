"""Tell whether a quadratic row is convex, and write it as a second-order cone."""

from __future__ import annotations

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.rows import Rows, SparseRow

# An eigenvalue this small, relative to a unit diagonal, is a rounded zero.
RANK_TOLERANCE = 1e-12


class Affine(NamedTuple):
    """`values . x[columns] + constant`."""

    columns: Ints
    values: Floats
    constant: float = 0.0

    def scaled(self, factor: float, shift: float = 0.0) -> Affine:
        return Affine(self.columns, factor * self.values, factor * self.constant + shift)


class Shape(IntEnum):
    """Each takes in those before it. A caller asks for as much as its solver recognises."""

    CONVEX = 0
    # Squares that add up to at most `t*t` or `p*q`, in other variables that are non-negative.
    STANDARD_CONE = 1
    # Any set that `second_order_cone` can write, such as `v*v + 1 <= x*y`.
    CONE = 2
    NONCONVEX = 3


def is_convex(pairs: Ints, weights: Floats) -> bool:
    """Whether `sum weights[k] * x[pairs[k, 0]] * x[pairs[k, 1]]` is convex."""
    is_square = pairs[:, 0] == pairs[:, 1]
    if (weights[is_square] < 0).any() or is_square.sum() < len(np.unique(pairs)):
        return False
    return bool(is_square.all()) or not _squares(pairs, weights)[1]


def row_shape(program: QuadraticProgram, row: SparseRow) -> Shape:
    """That of the row's worse side."""
    columns, values, lower, upper = row
    return max(
        _side_shape(program, columns, *side) for side in ((values, upper), (-values, -lower))
    )


def _side_shape(program: QuadraticProgram, columns: Ints, values: Floats, side: float) -> Shape:
    pairs, weights = program.quadratic_part(columns, values)
    if side == math.inf or not len(pairs) or is_convex(pairs, weights):
        return Shape.CONVEX
    has_square = np.isin(pairs[:, 0], pairs[(pairs[:, 0] == pairs[:, 1]) & (weights > 0), 0])
    # Two products with no square curve down twice. That spares long rows their eigenvalues.
    is_apart = len(np.unique(pairs)) == pairs.size and len(pairs) > 1
    if len(pairs) < len(columns) or side > 0 or is_apart:
        return Shape.NONCONVEX
    if second_order_cone(program, columns, values, side) is None:
        return Shape.NONCONVEX
    is_axis = (weights < 0) & ~has_square
    axis, rest = pairs[is_axis], pairs[~is_axis]
    is_standard = side == 0 and len(axis) == 1 and len(rest) > 0 and not np.isin(axis, rest).any()
    return Shape.STANDARD_CONE if is_standard and (program.lower[axis] >= 0).all() else Shape.CONE


def second_order_cone(
    program: QuadraticProgram, columns: Ints, values: Floats, side: float
) -> list[Affine] | None:
    """`[t, *u]` such that `|u| <= t` within the bounds just where `values . c[columns] <= side`.

    Write the quadratic part as `|F x|^2 - |G x|^2` and the row's remainder as `r = side - l.x`.
    With no `G`, `|F x|^2 <= r` is `|(2 F x, r/k - k)| <= r/k + k` for any `k > 0`. With one row
    `g` in `G`, no `l`, and `side <= 0`, the row is `|(F x, sqrt(-side))| <= |g.x|`: a cone if the
    bounds give `g.x` one sign. That covers `v*v <= p*q`. Any other row yields `None`.
    """
    plain = columns < program.size
    plus, minus = _squares(*program.quadratic_part(columns, values))
    if not minus:
        # A k near the root of r keeps the two ends of the cone from cancelling.
        k = math.sqrt(max(abs(side), abs(values[plain]).max(initial=0.0))) or 1.0
        rest = Affine(columns[plain], -values[plain], side)
        return [rest.scaled(1 / k, k), rest.scaled(1 / k, -k), *(row.scaled(2) for row in plus)]
    if len(minus) > 1 or plain.any() or side > 0:
        return None
    for axis in (minus[0], minus[0].scaled(-1)):
        ends = np.where(axis.values > 0, program.lower[axis.columns], program.upper[axis.columns])
        if axis.values @ ends >= 0:
            return [axis, *plus, Affine(columns[:0], values[:0], math.sqrt(-side))]
    return None


def _squares(pairs: Ints, weights: Floats) -> tuple[list[Affine], list[Affine]]:
    """The rows of `F` and of `G`."""
    counts = np.bincount(pairs.ravel())
    alone = (pairs[:, 0] == pairs[:, 1]) & (counts[pairs[:, 0]] == 2)
    found = [
        (weight, Affine(pair[:1], np.sqrt([abs(weight)])))
        for pair, weight in zip(pairs[alone], weights[alone], strict=True)
    ]
    if not alone.all():
        variables, local = np.unique(pairs[~alone], return_inverse=True)
        matrix = np.zeros((len(variables), len(variables)))
        matrix[tuple(local.reshape(-1, 2).T)] = weights[~alone] / 2
        matrix += matrix.T
        diagonal = abs(matrix.diagonal())
        scale = np.sqrt(np.where(diagonal > 0, diagonal, abs(matrix).max(axis=1)))
        eigenvalues, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
        for eigenvalue, vector in zip(eigenvalues, vectors.T, strict=True):
            if abs(eigenvalue) > RANK_TOLERANCE:
                used = vector != 0
                row = math.sqrt(abs(eigenvalue)) * vector * scale
                found.append((eigenvalue, Affine(variables[used], row[used])))
    return [row for sign, row in found if sign > 0], [row for sign, row in found if sign < 0]


def pressed_rows(program: QuadraticProgram) -> Rows:
    """The rows, and last the objective, with only the sides that an optimum can press against.

    In `t == f(x)`, with `t` minimised and in no other row, that is the side `t >= f(x)`.
    """
    rows, priced = program.rows, np.flatnonzero(program.cost)
    is_alone = np.bincount(rows.columns, minlength=len(program.cost)) == 1
    is_alone[program.size :] = is_alone[program.products] = False
    is_alone[program.functions.arguments] = is_alone[program.functions.results] = False
    push = rows.values * (program.cost * is_alone)[rows.columns]
    falls, rises = rows.sum_by_row(push > 0) > 0, rows.sum_by_row(push < 0) > 0
    is_equality = rows.lower == rows.upper
    lower = np.where(is_equality & rises & ~falls, -math.inf, rows.lower)
    upper = np.where(is_equality & falls & ~rises, math.inf, rows.upper)
    # Any positive side will do: it keeps the objective from passing for a cone.
    objective = Rows.of([(priced, program.cost[priced], -math.inf, 1.0)])
    return Rows.stack([rows.between(lower, upper), objective])


def nonconvex_holders(program: QuadraticProgram, labels: Ints) -> dict[int, tuple[int, ...]]:
    """For each label on a product, a targeted nonconvex row with such a product, if there is one.

    The objective is no row, so it gives `()`. The label -1 is passed over. Cuts keep to these
    products: among others, they would make a convex part look nonconvex to a solver.
    """
    rows = pressed_rows(program)
    holders: dict[int, tuple[int, ...]] = {}
    of_column = np.append(np.full(program.size, -1), labels)
    is_targeted = np.append(program.targeted, program.targeted.all())
    has_label = rows.sum_by_row(of_column[rows.columns] >= 0) > 0
    for row in np.flatnonzero(is_targeted & has_label).tolist():
        new = [k for k in set(of_column[rows[row][0]].tolist()) if k >= 0 and k not in holders]
        if new and row_shape(program, rows[row]) > Shape.STANDARD_CONE:
            holders.update(dict.fromkeys(new, (row,) if row < len(program.rows) else ()))
    return holders
