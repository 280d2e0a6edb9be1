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
from pyomo_bilincut.model import sizes
from pyomo_bilincut.model.model import Case
from pyomo_bilincut.modeling.intake.allowance import allowance, play
from pyomo_bilincut.modeling.intake.folding import EVALUATION_ERRORS, evaluate
from pyomo_bilincut.modeling.problem import Problem
from pyomo_bilincut.modeling.statement import Statement


def held_point(problem: Problem) -> Floats | None:
    """The values of the user's variables as a tidied point, if all have one and it is feasible.

    They may date from other data. So they get none of the play that a solver needs in a steep row.
    """
    point = guess(problem)
    return None if any(faults(problem, point, is_held=True)) else point


def guess(problem: Problem) -> Floats:
    """The values that the user's variables had when they were read, with NaN for none."""
    start = problem.model.start
    assert start is not None
    return tidied(problem, np.where(np.arange(len(start)) < len(problem.variables), start, 0.0))


def tidied(problem: Problem, point: Floats) -> Floats:
    """The point as it is judged and loaded. One that is far from its domain is left as it is.

    The variables that a reformulation added get the values that follow from the user's.
    """
    if any(_variable_faults(problem, point)):
        return point
    try:
        return problem.snapped(problem.model.completed(problem.snapped(point)))
    except EVALUATION_ERRORS:  # The check then names the row that has no value.
        return point


def fault(problem: Problem, point: Floats) -> str | None:
    """What the point breaks once it is tidied, or `None` if it is then feasible."""
    return next(faults(problem, point), None)


def faults(problem: Problem, point: Floats, *, is_held: bool = False) -> Iterator[str]:
    """All that the point breaks once it is tidied."""
    yield from _variable_faults(problem, point)
    statement, point = problem.statement, problem.snapped(point)
    levels = statement.of(point)
    # A switch is as exact as an integer, whatever its domain.
    is_switch = (problem.lower == 0) & (problem.upper == 1) & (point == np.round(point))
    is_exact = (problem.integer | is_switch)[: len(levels)]
    plays = 0 if is_held else play(point, problem.lower, problem.upper)[: len(levels)]
    plays = np.where(is_exact, 0.0, plays + ROUNDING * abs(levels))
    largest_unit = 1.0 if is_held else math.inf
    numbers, index = levels.tolist(), statement.index
    named: dict[int, Any] = {}

    def level(variable: Any) -> float:
        if (at := index.get(id(variable))) is None:  # Its weight is 0 wherever it stands.
            return float(variable.value or 1.0)
        return numbers[at] > 0.5 if variable.ctype is BooleanVar else numbers[at]

    def play_of(variable: Any) -> float | None:
        return None if (at := index.get(id(variable))) is None or is_exact[at] else plays[at]

    def as_written(row: Any, largest_unit: float) -> Iterator[str]:
        for body in statement.sums_of(row):
            try:
                excess = body.miss(lambda part: evaluate(part, level, named), play_of, largest_unit)
            except EVALUATION_ERRORS:
                yield f"'{row.name}' is not defined there"
            else:
                if excess:
                    yield f"'{row.name}' is violated by {excess:.3g}"

    model, owners = statement.extraction.model, statement.extraction.owners
    in_force = set(range(len(owners)) if model.cases is None else ())
    if model.cases is not None:
        yield from _logical_faults(model.cases, owners, numbers, level, in_force)
    suspects = _suspect_rows(statement, levels, is_exact, plays, largest_unit)
    for at, excess, unit, is_certain in suspects:
        if (source := model.sources[at]) in in_force:
            if is_certain:
                yield f"'{model.program.row_names[at]}' is violated by {excess:.3g}"
            else:
                yield from as_written(owners[source], unit)
    for source in dict.fromkeys(row.source for row in model.nonlinear):
        if source in in_force:
            yield from as_written(owners[source], largest_unit)
    try:
        problem.objective_at(point)
    except EVALUATION_ERRORS:
        yield f"'{problem.objective}' is not defined there"
    yield from _ordered_set_faults(problem, point)


def _variable_faults(problem: Problem, point: Floats) -> Iterator[str]:
    own = np.arange(len(problem.variables))
    for at in own[~np.isfinite(point[own])]:
        yield f"'{problem.variables[at].name}' has no finite value"
    outside = np.maximum(problem.lower - point, point - problem.upper)
    for at in own[(outside > FEASIBILITY_TOLERANCE * np.maximum(1, abs(point)))[own]]:
        yield f"'{problem.variables[at].name}' is outside its bounds by {outside[at]:.3g}"
    is_off = abs(point - np.round(point)) > FEASIBILITY_TOLERANCE
    for at in own[(problem.integer & is_off)[own]]:
        yield f"'{problem.variables[at].name}' is {point[at]:.8g}, which is not whole"


def _logical_faults(
    case: Case,
    owners: list[Any],
    numbers: list[float],
    level: Callable[[Any], float],
    in_force: set[int],
) -> Iterator[str]:
    """Those of a case that holds. The sources that then count are added to `in_force`."""
    in_force.update(case.constraints)
    for rule in case.logic:
        if not evaluate(owners[rule.source].expr, level):
            yield f"'{rule.name}' is false"
    for choice in case.choices:
        chosen = [c for c in choice.cases if c.indicator is None or numbers[c.indicator] > 0.5]
        if not chosen or (len(chosen) > 1 and choice.is_exclusive):
            yield f"'{choice.name}' has {len(chosen)} of its Disjuncts chosen"
        for inner in chosen:
            yield from _logical_faults(inner, owners, numbers, level, in_force)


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
    for name, level, members, _ in problem.model.sets:
        used = np.flatnonzero(abs(point[members]) > FEASIBILITY_TOLERANCE)
        if len(used) and used[-1] - used[0] >= level:
            yield f"'{name}' has nonzero members that it does not allow"
