"""Judge a point by the user's model as written: its rows, Disjuncts, logic, domains and sets.

What is judged, and later loaded, has whole integers and every variable inside its bounds.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Container, Iterator
from typing import Any

import numpy as np
from pyomo.core import BooleanVar

from pyomo_bilincut.arrays import Bools, Floats
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.tolerances import FEASIBILITY_TOLERANCE
from pyomo_bilincut.modeling import sizes
from pyomo_bilincut.modeling.expressions import evaluate
from pyomo_bilincut.modeling.intake.cases import Case
from pyomo_bilincut.modeling.intake.folding import EVALUATION_ERRORS
from pyomo_bilincut.modeling.intake.terms import allowance
from pyomo_bilincut.modeling.problem import Problem
from pyomo_bilincut.modeling.statement import Statement


def held_point(problem: Problem) -> Floats | None:
    """The values of the user's variables as a tidied point, if all have one and it is feasible.

    They may date from other data. So they get none of the room that a solver needs in a large row.
    """
    statement, point = problem.statement, np.zeros(len(problem.variables))
    is_used = statement.positions >= 0
    try:
        held = [float(statement.variables[at].value) for at in np.flatnonzero(is_used).tolist()]
    except (TypeError, ValueError):
        return None
    point[statement.positions[is_used]] = held
    return None if any(_faults(problem, point, largest_unit=1.0)) else tidied(problem, point)


def tidied(problem: Problem, point: Floats) -> Floats:
    """The point as it is judged and loaded. One that is far from its domain is left as it is.

    The variables that a reformulation added get the values that follow from the user's.
    """
    if any(_variable_faults(problem, point)):
        return point
    levels = problem.snapped(point).tolist()

    def level(variable: Any) -> float:
        return levels[at] if (at := problem.position(variable)) >= 0 else 0.0

    for position, definition in problem.statement.added:
        levels[position] = evaluate(definition, level)
    return problem.snapped(np.array(levels))


def fault(problem: Problem, point: Floats) -> str | None:
    """What the point breaks once it is tidied, or `None` if it is then feasible."""
    return next(_faults(problem, point, largest_unit=math.inf), None)


def _faults(problem: Problem, point: Floats, largest_unit: float) -> Iterator[str]:
    yield from _variable_faults(problem, point)
    statement, point = problem.statement, problem.snapped(point)
    levels = statement.of(point)
    # A switch is as exact as an integer, whatever its domain.
    is_switch = (problem.lower == 0) & (problem.upper == 1) & (point == np.round(point))
    is_exact = statement.of(problem.integer | is_switch, missing=1) > 0
    numbers, index = levels.tolist(), statement.index

    def level(variable: Any) -> float:
        number = numbers[index[id(variable)]]
        return number > 0.5 if variable.ctype is BooleanVar else number

    in_force: set[int] | None = None
    if statement.cases is not None:
        in_force = set()
        yield from _logical_faults(statement.cases, level, in_force)
    program, rows = statement.extraction.program, statement.extraction.constraints
    own = slice(program.size)
    for row, excess in _broken_rows(program, levels[own], is_exact[own], largest_unit):
        if in_force is None or id(rows[row]) in in_force:
            yield f"'{program.row_names[row]}' is violated by {excess:.3g}"
    yield from _nonlinear_faults(statement, level, is_exact, in_force, largest_unit)
    try:
        problem.objective_at(point)
    except EVALUATION_ERRORS:
        yield f"'{problem.objective}' is not defined there"
    yield from _ordered_set_faults(problem, point)


def _variable_faults(problem: Problem, point: Floats) -> Iterator[str]:
    positions = problem.statement.positions
    own = positions[positions >= 0]
    for at in own[~np.isfinite(point[own])]:
        yield f"'{problem.variables[at].name}' has no finite value"
    outside = np.maximum(problem.lower - point, point - problem.upper)
    for at in own[(outside > FEASIBILITY_TOLERANCE * np.maximum(1, abs(point)))[own]]:
        yield f"'{problem.variables[at].name}' is outside its bounds by {outside[at]:.3g}"
    is_off = abs(point - np.round(point)) > FEASIBILITY_TOLERANCE
    for at in own[(problem.integer & is_off)[own]]:
        yield f"'{problem.variables[at].name}' is {point[at]:.8g}, which is not whole"


def _logical_faults(case: Case, level: Callable[[Any], float], in_force: set[int]) -> Iterator[str]:
    """Those of a case that holds. The rows that then count are added to `in_force`, by `id`."""

    def is_chosen(inner: Case) -> bool:
        return evaluate(inner.block.binary_indicator_var, level) > 0.5

    in_force.update(map(id, case.rows))
    for rule in case.logic:
        if not evaluate(rule.expr, level):
            yield f"'{rule.name}' is false"
    for choice in case.choices:
        chosen = list(filter(is_chosen, choice.cases))
        if not chosen or (len(chosen) > 1 and choice.disjunction.xor):
            yield f"'{choice.disjunction.name}' has {len(chosen)} of its Disjuncts chosen"
        for inner in chosen:
            yield from _logical_faults(inner, level, in_force)


def _broken_rows(
    program: QuadraticProgram, levels: Floats, is_exact: Bools, largest_unit: float
) -> Iterator[tuple[int, float]]:
    rows = program.rows
    terms = rows.values * program.columns_at(levels)[rows.columns]
    activity = rows.sum_by_row(terms)
    excess = np.maximum(rows.lower - activity, activity - rows.upper)
    missed = np.flatnonzero(~(excess <= 0))
    rows, total = rows.take(missed), rows.sum_by_row(abs(terms))[missed]

    # With the exact variables put in, `M*x - M*x*y` is one term in `x`. Exact terms get -1.
    first, second = program.products.T
    own = np.where(is_exact, -1, np.arange(program.size))
    pairs = program.size + np.arange(len(first))
    pairs = np.where(is_exact[first], own[second], np.where(is_exact[second], own[first], pairs))
    columns = np.append(own, pairs)[rows.columns]
    weights = rows.values * program.columns_at(np.where(is_exact, levels, 1.0))[rows.columns]
    width, is_left = len(program.cost), columns >= 0
    keys, term = np.unique((rows.row_of_entry * width + columns)[is_left], return_inverse=True)
    merged = abs(np.bincount(term, weights[is_left], len(keys)))
    row, column = np.divmod(keys[merged > 0], max(width, 1))
    merged = merged[merged > 0]

    inexact = np.bincount(row, merged * abs(program.columns_at(levels))[column], len(rows))
    smallest = np.full(len(rows), np.inf)
    np.minimum.at(smallest, row, merged)
    smallest[np.isinf(smallest)] = 0.0
    units = np.minimum(sizes.row_units(program, rows), largest_unit)
    allowed = allowance(units, smallest, inexact, total)
    for at in missed[~(excess[missed] <= allowed)].tolist():
        yield at, excess[at]


def _nonlinear_faults(
    statement: Statement,
    level: Callable[[Any], float],
    is_exact: Bools,
    in_force: Container[int] | None,
    largest_unit: float,
) -> Iterator[str]:
    for row, body in statement.sums:
        if in_force is not None and id(row) not in in_force:
            continue
        try:
            excess = body.miss(
                lambda part: evaluate(part, level),
                lambda v: is_exact[statement.index[id(v)]],
                largest_unit,
            )
        except EVALUATION_ERRORS:
            yield f"'{row.name}' is not defined there"
        else:
            if excess:
                yield f"'{row.name}' is violated by {excess:.3g}"


def _ordered_set_faults(problem: Problem, point: Floats) -> Iterator[str]:
    """No reformulation touches these."""
    sets = zip(problem.extraction.other, problem.ordered_sets, strict=True)
    for sos, (level, members, _) in sets:
        used = np.flatnonzero(abs(point[members]) > FEASIBILITY_TOLERANCE)
        if len(used) and used[-1] - used[0] >= level:
            yield f"'{sos.name}' has nonzero members that it does not allow"
