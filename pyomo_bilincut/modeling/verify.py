"""Judge a point by the user's model as written: its rows, Disjuncts, logic, domains and sets.

What is judged, and later loaded, has whole integers and every variable inside its bounds. A body
that is not a sum of plain products gets its value from the user's own expression, so that a fault
in reading it cannot verify itself.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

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


class Fault(NamedTuple):
    """A component that a point breaks. It prints as a sentence."""

    name: str
    predicate: str
    # By how much a constraint misses its side.
    miss: float | None = None

    @classmethod
    def of_row(cls, name: str, miss: float) -> Fault:
        return cls(name, f"is violated by {miss:.3g}", float(miss))

    def __str__(self) -> str:
        return f"'{self.name}' {self.predicate}"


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
    return next(map(str, faults(problem, point)), None)


def faults(problem: Problem, point: Floats, *, is_held: bool = False) -> Iterator[Fault]:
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

    def as_written(source: int, largest_unit: float) -> Iterator[Fault]:
        for body, row, terms in statement.as_written(source):
            try:
                activity = evaluate(body, level, named)
            except EVALUATION_ERRORS:
                yield Fault(row.name, "is not defined there")
                continue
            miss = max(row.lower - activity, activity - row.upper)
            if miss > 0 and not terms.allows(miss, levels, is_exact, plays, largest_unit):
                yield Fault.of_row(row.name, miss)

    model, owners = statement.extraction.model, statement.extraction.owners
    in_force = set(range(len(owners)) if model.cases is None else ())
    if model.cases is not None:
        yield from _logical_faults(model.cases, owners, numbers, level, in_force)
    suspects = _suspect_rows(statement, levels, is_exact, plays, largest_unit)
    for at, excess, unit, is_certain in suspects:
        if (source := model.sources[at]) in in_force:
            if is_certain:
                yield Fault.of_row(model.program.row_names[at], excess)
            else:
                yield from as_written(source, unit)
    for source in dict.fromkeys(row.source for row in model.nonlinear):
        if source in in_force:
            yield from as_written(source, largest_unit)
    try:
        problem.objective_at(point)
    except EVALUATION_ERRORS:
        yield Fault(str(problem.objective), "is not defined there")
    yield from _ordered_set_faults(problem, point)


def _variable_faults(problem: Problem, point: Floats) -> Iterator[Fault]:
    own = np.arange(len(problem.variables))
    for at in own[~np.isfinite(point[own])]:
        yield Fault(problem.variables[at].name, "has no finite value")
    outside = np.maximum(problem.lower - point, point - problem.upper)
    for at in own[(outside > FEASIBILITY_TOLERANCE * np.maximum(1, abs(point)))[own]]:
        yield Fault(problem.variables[at].name, f"is outside its bounds by {outside[at]:.3g}")
    is_off = abs(point - np.round(point)) > FEASIBILITY_TOLERANCE
    for at in own[(problem.integer & is_off)[own]]:
        yield Fault(problem.variables[at].name, f"is {point[at]:.8g}, which is not whole")


def _logical_faults(
    case: Case,
    owners: list[Any],
    numbers: list[float],
    level: Callable[[Any], float],
    in_force: set[int],
) -> Iterator[Fault]:
    """Those of a case that holds. The sources that then count are added to `in_force`."""
    in_force.update(case.constraints)
    for rule in case.logic:
        if not evaluate(owners[rule.source].expr, level):
            yield Fault(rule.name, "is false")
    for choice in case.choices:
        chosen = [c for c in choice.cases if c.indicator is None or numbers[c.indicator] > 0.5]
        if not chosen or (len(chosen) > 1 and choice.is_exclusive):
            yield Fault(choice.name, f"has {len(chosen)} of its Disjuncts chosen")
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


def _ordered_set_faults(problem: Problem, point: Floats) -> Iterator[Fault]:
    """No reformulation touches these."""
    for name, level, members, _ in problem.model.sets:
        used = np.flatnonzero(abs(point[members]) > FEASIBILITY_TOLERANCE)
        if len(used) and used[-1] - used[0] >= level:
            yield Fault(name, "has nonzero members that it does not allow")
