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
# Without a row whose multiplier has this share, a bound is not worth proving.
MATTERS = 1e-6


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

    A convex function lies above its tangent, so the tangents' LP is then a relaxation. That holds
    too for a model that is convex in the logarithms of its variables, as a geometric program is.
    """
    at = program.terms.at(point)
    if not np.isfinite(at.values).all() or at.vertical.any():
        return -math.inf
    costly, is_positive = np.flatnonzero(program.cost), (lower >= 0) & (point > 0)
    for in_logs in np.zeros_like(is_positive), is_positive:
        curvature = Curvature(program, lower, upper, in_logs)
        if not curvature.is_convex(costly, program.cost[costly]):
            continue
        if (sides := _convex_sides(curvature, rows, at.values, duals)) is None:
            continue
        units = np.where(in_logs, point, 1.0)
        sides = sides.widened(ROUNDING * sides.magnitude(abs(at.values)))
        tangents = _tangents(program, sides, point, at.slopes * units[program.terms.variables])
        with np.errstate(all="ignore"):
            ends = np.array([lower, upper])
            down, up = np.where(in_logs, np.log(ends / point), ends - point)
        change = proved_bound(tangents, down, up, at.gradient(program.cost) * units, duals)
        rounding = ROUNDING * (abs(program.cost) @ abs(at.values) + abs(program.offset))
        return program.objective_at(point) + change - float(rounding)
    return -math.inf


def _convex_sides(curvature: Curvature, rows: Rows, terms: Floats, duals: Floats) -> Rows | None:
    """Rows with valid tangents at these values of the terms. None if one that matters has none.

    For a side `A <= B` of order `r`, they are those of `A**r/r <= B**r/r`.
    """
    is_linear = rows.sum_by_row(~curvature.is_linear[rows.columns]) == 0
    lower, upper = np.where(is_linear, [rows.lower, rows.upper], [[-np.inf], [np.inf]])
    values, shares = rows.values.copy(), abs(duals) / (abs(duals).max(initial=0) or 1.0)
    for row in np.flatnonzero(~is_linear & (shares > NEGLIGIBLE)).tolist():
        sign, kept, given = (-1, lower, rows.lower) if duals[row] > 0 else (1, upper, rows.upper)
        columns, weights, side = rows[row][0], sign * rows[row][1], sign * given[row]
        parts = np.append(weights * terms[columns], -side)
        a, b = parts.clip(min=0).sum(), -parts.clip(max=0).sum()
        if (order := curvature.order(columns, weights, side)) == 1:
            kept[row] = given[row]
        elif np.isfinite([order, side]).all() and min(a, b) > 0:
            weights *= np.where(weights > 0, (a / b) ** (order - 1), 1.0)
            ratio = math.log(a / b)
            room = -b * (math.expm1(order * ratio) / order if order else ratio)
            values[rows.starts[row] : rows.starts[row + 1]] = sign * weights
            kept[row] = sign * (weights @ terms[columns] + room)
        elif shares[row] > MATTERS:
            return None
    return rows.with_values(values).between(lower, upper)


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
