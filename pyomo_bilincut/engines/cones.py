"""Tell the problems that a conic solver takes."""

from __future__ import annotations

import numpy as np

from pyomo_bilincut.core.convexity import Shape, is_convex, row_shape
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.modeling.problem import Problem


def is_convex_problem(problem: Problem, *, cones: bool) -> bool:
    """Whether the problem, integrality apart, is plainly convex.

    A cone such as `v*v <= p*q` is a convex set but no convex function, so it counts only with
    `cones`, for solvers that recognise it.
    """
    program, most = problem.program, Shape.CONE if cones else Shape.CONVEX
    used = np.flatnonzero(program.cost)
    quadratic_rows = np.flatnonzero(program.rows.sum_by_row(program.rows.columns >= program.size))
    return (
        problem.model.is_quadratic
        and is_convex(*program.quadratic_part(used, program.cost[used]))
        and all(row_shape(program, program.rows[row]) <= most for row in quadratic_rows.tolist())
    )


def may_have_cones(program: QuadraticProgram) -> bool:
    """Whether some row has only products, and is no plain sum of squares. It takes no time."""
    rows = program.rows
    is_square = np.append(np.zeros(program.size, bool), np.equal(*program.products.T))[rows.columns]
    counts = (rows.sum_by_row(is_square & (sign * rows.values > 0)) for sign in (1, -1))
    is_mixed = np.maximum(*counts) < rows.lengths
    return bool((is_mixed & (rows.sum_by_row(rows.columns < program.size) == 0)).any())
