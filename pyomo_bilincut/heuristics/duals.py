"""What a program's tangents at a local minimum tell: its multipliers, and if convex, a bound."""

from __future__ import annotations

import math

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.core.tolerances import ROUNDING
from pyomo_bilincut.model.curvature import Curvature
from pyomo_bilincut.model.derivatives import Jacobian
from pyomo_bilincut.model.nonlinear import NonlinearProgram
from pyomo_bilincut.relaxation.lp import LinearProgram, own_highs_threads
from pyomo_bilincut.relaxation.proof import proved_bound

# A row or bound this near, relative, binds.
BINDING = 1e-5
# Multipliers fit if they leave this share of the objective's slopes.
MISFIT = 1e-3
# A variable this near to a bound, relative, has the slopes that it has there.
TOUCHING = 1e-9
# A multiplier below this share of the largest is the interior-point method's zero.
NEGLIGIBLE = 1e-9


def _tangents(program: NonlinearProgram, rows: Rows, point: Floats, slopes: Floats) -> Rows:
    """The linearised rows, over the step from the point."""
    jacobian = Jacobian(program.terms, rows.row_of_entry, rows.columns)
    activity, values = (
        rows.activity(program.columns_at(point)),
        jacobian.values(rows.values, slopes),
    )
    sides = rows.lower - activity, rows.upper - activity
    return Rows.summed(jacobian.rows, jacobian.variables, values, *sides)


def convex_bound(
    program: NonlinearProgram,
    rows: Rows,
    lower: Floats,
    upper: Floats,
    point: Floats,
    duals: Floats,
) -> float:
    """The least cost within the rows and bounds, if the sides that the duals weigh are convex.

    A convex function lies above its tangent, so the tangents' LP is then a relaxation.
    """
    curvature, at = Curvature(program, lower, upper), program.terms.at(point)
    is_linear = rows.sum_by_row(rows.columns >= program.size) == 0
    is_used = ~is_linear & (abs(duals) > NEGLIGIBLE * abs(duals).max(initial=0))
    costly = np.flatnonzero(program.cost)
    sides = ((rows[row][0], -duals[row] * rows[row][1]) for row in np.flatnonzero(is_used).tolist())
    if not (
        np.isfinite(at.values).all()
        and not at.vertical.any()
        and curvature.is_convex(costly, program.cost[costly])
        and all(curvature.is_convex(*side) for side in sides)
    ):
        return -math.inf
    rows = rows.between(
        np.where(is_linear | (is_used & (duals > 0)), rows.lower, -np.inf),
        np.where(is_linear | (is_used & (duals < 0)), rows.upper, np.inf),
    ).widened(ROUNDING * rows.magnitude(abs(at.values)))
    tangents, cost = _tangents(program, rows, point, at.slopes), at.gradient(program.cost)
    change = proved_bound(tangents, lower - point, upper - point, cost, duals)
    rounding = ROUNDING * (abs(program.cost) @ abs(at.values) + abs(program.offset))
    return program.objective_at(point) + change - float(rounding)


def multipliers_at(
    program: NonlinearProgram, point: Floats, budget: Budget
) -> tuple[Floats, Floats] | None:
    """The objective's change per unit of each row's side, and of each variable's bound.

    They are the duals of an LP for the best short step along the rows that bind. None if that step
    gains, so that the point is no local minimum. Integers are held, and so is a variable at which a
    function is vertical.
    """
    rows, terms, units = program.rows, program.terms, np.maximum(abs(point), 1.0)
    for bound in program.lower, program.upper:
        moved = np.where(abs(point - bound) <= TOUCHING * units, bound, point)
        point = moved if np.isfinite(program.columns_at(moved)).all() else point
    at = terms.at(point)
    is_vertical = np.isin(np.arange(program.size), terms.variables[at.vertical])
    is_free = ~(program.integer | is_vertical) & (program.lower < program.upper)
    tangents, gradient = _tangents(program, rows, point, at.slopes), at.gradient(program.cost)
    near = BINDING * np.maximum(rows.magnitude(abs(at.values)), 1)
    steps = tangents.with_values(tangents.values * (units * is_free)[tangents.columns]).between(
        np.where(tangents.lower >= -near, 0.0, -np.inf),
        np.where(tangents.upper <= near, 0.0, np.inf),
    )
    sizes, cost = steps.extreme_sizes()[1], gradient * units * is_free
    steps, size = (
        steps.with_values(steps.values / sizes[steps.row_of_entry]),
        abs(cost).max() or 1.0,
    )
    is_bound = np.array([point - program.lower, program.upper - point]) <= BINDING * units
    lower, upper = np.where(is_bound | ~is_free, 0.0, [[-1.0], [1.0]])
    with own_highs_threads():
        solution = LinearProgram(steps, lower, upper).solve(cost / size, budget)
    # At a minimum inside the bounds the slope is zero, so its terms give the measure.
    measure = at.gradient(abs(program.cost), abs(at.slopes)) @ (units * is_free)
    if solution is None or -(cost @ solution.point) > MISFIT * max(measure, 1.0):
        return None
    duals = solution.duals * size / sizes
    reduced = gradient - tangents.combined(duals, program.size)
    reduced[is_vertical] = np.copysign(np.inf, reduced[is_vertical])
    return duals, np.where(is_bound.any(axis=0) & ~program.integer, reduced, 0.0)
