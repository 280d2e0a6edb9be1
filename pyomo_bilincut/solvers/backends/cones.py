"""Recognise convex quadratic rows, and write them as second-order cones."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.core.convexity import is_convex
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.solvers.problem import Problem

# An eigenvalue this small, relative to a unit diagonal, is a rounded zero.
RANK_TOLERANCE = 1e-11


class Affine(NamedTuple):
    """`values . x[columns] + constant`."""

    columns: Ints
    values: Floats
    constant: float = 0.0

    def scaled(self, factor: float, shift: float = 0.0) -> Affine:
        return Affine(self.columns, factor * self.values, factor * self.constant + shift)


def is_convex_problem(problem: Problem, *, cones: bool) -> bool:
    """Whether the problem, integrality apart, is plainly convex.

    A cone such as `v*v <= p*q` is a convex set but no convex function, so it counts only with
    `cones`, for solvers that recognise it.
    """
    program = problem.program

    def curves_up(columns: Ints, values: Floats) -> bool:
        return is_convex(*program.quadratic_part(columns, values))

    def is_convex_side(columns: Ints, values: Floats, side: float) -> bool:
        if side == math.inf or curves_up(columns, values):
            return True
        return cones and second_order_cone(program, columns, values, side) is not None

    used = np.flatnonzero(program.cost)
    quadratic_rows = np.flatnonzero(program.rows.sum_by_row(program.rows.columns >= program.size))
    return (
        not (problem.extraction.nonlinear or problem.is_nonlinear_goal)
        and curves_up(used, program.cost[used])
        and all(
            is_convex_side(columns, values, upper) and is_convex_side(columns, -values, -lower)
            for columns, values, lower, upper in map(
                program.rows.__getitem__, quadratic_rows.tolist()
            )
        )
    )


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
