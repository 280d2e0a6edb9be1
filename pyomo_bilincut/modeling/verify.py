"""Judge a point by the user's model as written: its rows, Disjuncts, logic, domains and sets.

What is judged, and later loaded, has whole integers and every variable inside its bounds.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from pyomo.core import BooleanVar

from pyomo_bilincut.arrays import Bools, Floats
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.core.tolerances import FEASIBILITY_TOLERANCE, ROUNDING
from pyomo_bilincut.modeling import sizes
from pyomo_bilincut.modeling.expressions import evaluate
from pyomo_bilincut.modeling.intake.allowance import allowance, play
from pyomo_bilincut.modeling.intake.cases import Case
from pyomo_bilincut.modeling.intake.folding import EVALUATION_ERRORS
from pyomo_bilincut.modeling.problem import Problem
from pyomo_bilincut.modeling.statement import Statement


def held_point(problem: Problem) -> Floats | None:
    """The values of the user's variables as a tidied point, if all have one and it is feasible.

    They may date from other data. So they get none of the play that a solver needs in a steep row.
    """
    statement, point = problem.statement, np.zeros(len(problem.variables))
    is_used = statement.positions >= 0
    try:
        held = [float(statement.variables[at].value) for at in np.flatnonzero(is_used).tolist()]
    except (TypeError, ValueError):
        return None
    origins = np.broadcast_to(statement.origins, len(is_used))
    point[statement.positions[is_used]] = held - origins[is_used]
    point = tidied(problem, point)
    return None if any(_faults(problem, point, is_held=True)) else point


def tidied(problem: Problem, point: Floats) -> Floats:
    """The point as it is judged and loaded. One that is far from its domain is left as it is.

    The variables that a reformulation added get the values that follow from the user's.
    """
    if any(_variable_faults(problem, point)):
        return point
    levels = problem.snapped(point).tolist()

    def level(variable: Any) -> float:
        return levels[at] if (at := problem.position(variable)) >= 0 else 0.0

    try:
        for position, definition in problem.statement.added:
            levels[position] = evaluate(definition, level)
    except EVALUATION_ERRORS:  # The check then names the row that has no value.
        return point
    return problem.snapped(np.array(levels))


def fault(problem: Problem, point: Floats) -> str | None:
    """What the point breaks once it is tidied, or `None` if it is then feasible."""
    return next(_faults(problem, point, is_held=False), None)


def _faults(problem: Problem, point: Floats, is_held: bool) -> Iterator[str]:
    yield from _variable_faults(problem, point)
    statement, point = problem.statement, problem.snapped(point)
    levels = statement.of(point)
    # A switch is as exact as an integer, whatever its domain.
    is_switch = (problem.lower == 0) & (problem.upper == 1) & (point == np.round(point))
    is_exact = statement.of(problem.integer | is_switch, missing=1) > 0
    plays = 0 if is_held else statement.of(play(point, problem.lower, problem.upper), missing=0)
    plays = np.where(is_exact, 0.0, plays + ROUNDING * abs(levels))
    largest_unit = 1.0 if is_held else math.inf
    numbers, index = levels.tolist(), statement.index
    named: dict[int, Any] = {}

    def level(variable: Any) -> float:
        number = numbers[index[id(variable)]]
        return number > 0.5 if variable.ctype is BooleanVar else number

    def play_of(variable: Any) -> float | None:
        return None if is_exact[at := index[id(variable)]] else plays[at]

    def as_written(row: Any, largest_unit: float) -> Iterator[str]:
        for body in statement.sums_of(row):
            try:
                excess = body.miss(lambda part: evaluate(part, level, named), play_of, largest_unit)
            except EVALUATION_ERRORS:
                yield f"'{row.name}' is not defined there"
            else:
                if excess:
                    yield f"'{row.name}' is violated by {excess:.3g}"

    in_force: set[int] | None = None
    if statement.cases is not None:
        in_force = set()
        yield from _logical_faults(statement.cases, level, in_force)
    program, rows = statement.extraction.program, statement.extraction.constraints
    own = slice(program.size)
    suspects = _suspect_rows(statement, levels[own], is_exact[own], plays[own], largest_unit)
    for at, excess, unit, is_certain in suspects:
        if in_force is None or id(rows[at]) in in_force:
            if is_certain:
                yield f"'{program.row_names[at]}' is violated by {excess:.3g}"
            elif at < len(rows):  # Any further rows follow from these.
                yield from as_written(rows[at], unit)
    for row in statement.extraction.nonlinear:
        if in_force is None or id(row) in in_force:
            yield from as_written(row, largest_unit)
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


def _suspect_rows(
    statement: Statement, levels: Floats, is_exact: Bools, plays: Floats, largest_unit: float
) -> Iterator[tuple[int, float, float, bool]]:
    """The quadratic rows that may be broken, with their excess, unit and whether it is certain.

    They are multiplied out, so far from the origin their rounding can hide the answer.
    """
    program = statement.extraction.program
    rows = program.rows
    terms = rows.values * program.columns_at(levels)[rows.columns]
    activity, rounding = rows.sum_by_row(terms), ROUNDING * rows.sum_by_row(abs(terms))
    excess = np.maximum(rows.lower - activity, activity - rows.upper)
    near = np.flatnonzero(~(excess + rounding <= 0))
    rows, excess, rounding = rows.take(near), excess[near], rounding[near]

    # A variable weighs its slope and its curvature. So `M*x - M*x*y` gives `x` none if `y` is 1.
    row, variable, slope, other, weight = sizes.slope_entries(program, rows, levels)
    slopes = Rows.summed(row, variable, slope, rows.lower)
    is_curved = (other >= 0) & ~is_exact[other]
    weights = Rows.summed(
        np.append(slopes.row_of_entry, row[is_curved]),
        np.append(slopes.columns, variable[is_curved]),
        abs(np.append(slopes.values, weight[is_curved])),
        rows.lower,
    )
    smallest, largest = sizes.extremes(weights, weights.values, ~is_exact[weights.columns])
    units = np.minimum(statement.row_units[near], np.where(largest > 0, largest, np.inf))
    units = np.minimum(units, largest_unit)
    allowed = allowance(units, smallest, slopes.magnitude(plays))
    for at in np.flatnonzero(~(excess + rounding <= allowed)).tolist():
        yield near[at], excess[at], units[at], not excess[at] - rounding[at] <= allowed[at]


def _ordered_set_faults(problem: Problem, point: Floats) -> Iterator[str]:
    """No reformulation touches these."""
    sets = zip(problem.extraction.other, problem.ordered_sets, strict=True)
    for sos, (level, members, _) in sets:
        used = np.flatnonzero(abs(point[members]) > FEASIBILITY_TOLERANCE)
        if len(used) and used[-1] - used[0] >= level:
            yield f"'{sos.name}' has nonzero members that it does not allow"
