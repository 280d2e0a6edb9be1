"""Judge a solver's point by the original model alone."""

from __future__ import annotations

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.tolerances import FEASIBILITY_TOLERANCE
from pyomo_bilincut.modeling import sizes
from pyomo_bilincut.modeling.problem import Problem, bounded_bodies


def held_point(problem: Problem) -> Floats | None:
    """The values of the model's variables, if all have one and whole integers would do."""
    try:
        point = np.array([float(variable.value) for variable in problem.variables], float)
    except (TypeError, ValueError):
        return None
    # An integer that is nearly whole can open a big-M row, and so beat the true optimum.
    is_feasible = not fault(problem, np.where(problem.integer, np.round(point), point))
    return point if is_feasible else None


def tidied(problem: Problem, point: Floats) -> Floats:
    """The point inside its bounds and with whole integers, unless that breaks a row."""
    if _variable_fault(problem, point):
        return point
    inside = np.clip(point, problem.lower, problem.upper)
    tidy = np.where(problem.integer, np.round(inside), inside) + 0.0
    return point if (tidy == point).all() or fault(problem, tidy) else tidy


def fault(problem: Problem, point: Floats) -> str | None:
    """What the point breaks, or `None` if it is feasible."""
    return (
        _variable_fault(problem, point)
        or _row_fault(problem, point)
        or _nonlinear_fault(problem, point)
        or _ordered_set_fault(problem, point)
    )


def _variable_fault(problem: Problem, point: Floats) -> str | None:
    for index in np.flatnonzero(~np.isfinite(point)):
        return f"'{problem.variables[index].name}' has no finite value"
    outside = np.maximum(problem.lower - point, point - problem.upper)
    for index in np.flatnonzero(outside > FEASIBILITY_TOLERANCE * np.maximum(1, abs(point))):
        return f"'{problem.variables[index].name}' is outside its bounds by {outside[index]:.3g}"
    fraction = abs(point - np.round(point))
    for index in np.flatnonzero(problem.integer & (fraction > FEASIBILITY_TOLERANCE)):
        return f"'{problem.variables[index].name}' is {point[index]:.8g}, which is not whole"
    return None


def _row_fault(problem: Problem, point: Floats) -> str | None:
    program, rows = problem.program, problem.program.rows
    terms = rows.values * program.columns_at(point[: program.size])[rows.columns]
    activity = rows.sum_by_row(terms)
    size = np.maximum(sizes.row_units(program, rows), rows.sum_by_row(abs(terms)))
    excess = np.maximum(rows.lower - activity, activity - rows.upper)
    for row in np.flatnonzero(~(excess <= FEASIBILITY_TOLERANCE * size)):
        return f"'{program.row_names[int(row)]}' is violated by {excess[row]:.3g}"
    return None


def _nonlinear_fault(problem: Problem, point: Floats) -> str | None:
    levels = point.tolist()
    owner = problem.objective
    try:
        problem.objective_at(point)
        for owner in problem.extraction.nonlinear:
            for body, lower, upper in bounded_bodies(owner):
                terms = [
                    factor * problem.rebuilt(part, owner, levels, {})
                    for factor, part in sizes.terms(body)
                ]
                unit, _ = sizes.expression_sizes(body)
                excess = max(lower - sum(terms), sum(terms) - upper)
                if not excess <= FEASIBILITY_TOLERANCE * max(unit, sum(map(abs, terms))):
                    return f"'{owner.name}' is violated by {excess:.3g}"
    except (ArithmeticError, ValueError, TypeError):  # The last is from a complex power.
        return f"'{owner}' is not defined there"
    return None


def _ordered_set_fault(problem: Problem, point: Floats) -> str | None:
    for sos, (level, members, _) in zip(
        problem.extraction.other, problem.ordered_sets, strict=True
    ):
        used = np.flatnonzero(abs(point[members]) > FEASIBILITY_TOLERANCE)
        if len(used) and used[-1] - used[0] >= level:
            return f"'{sos.name}' has nonzero members that it does not allow"
    return None
