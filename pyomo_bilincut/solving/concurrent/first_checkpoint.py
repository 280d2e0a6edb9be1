"""The migration of a checkpoint of version 1, whose model was told by a hash of Pyomo's text."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.program import QuadraticProgram, digest
from pyomo_bilincut.engines.factorable import Factorable
from pyomo_bilincut.model.building import NO_FACTOR, Entries, factors_of
from pyomo_bilincut.model.graph import EVALUATION_ERRORS
from pyomo_bilincut.modeling.old_disjunctions import NOWHERE, as_rewritten
from pyomo_bilincut.modeling.old_texts import old_program, old_texts
from pyomo_bilincut.modeling.problem import Problem
from pyomo_bilincut.modeling.verify import fault, tidied

# A hash, with the order of the variables and the program that went into it.
Reading = tuple[str, list[int], QuadraticProgram]


def migrated(saved: dict[str, Any], problem: Problem) -> dict[str, Any] | None:
    """The content in today's variables, or None if it is for another model.

    That release's reading and rewriting of a model are retraced here. Where that may have missed,
    and no hash matches, a saved solution that is feasible is kept, and the bounds are proved again.
    """
    file, points = getattr(problem.statement.model, "_bilincut_file", None), []
    for hashed, order, program in _readings(problem, file):
        point = _point(saved, problem, order)
        if hashed == saved["model"]:
            is_same = problem.model.is_quadratic and digest(program) == digest(problem.program)
            nodes = {} if is_same or not saved["parts"] else _projected(saved, problem, order)
            return saved | nodes | {"point": point}
        points += [] if point is None or fault(problem, point) else [point]
    if not points or (problem.is_as_written and not file):
        return None
    point = points[0]
    return saved | {"point": point, "bound": "-inf", "closed_bound": "inf", "parts": [], "gap": 1}


def _readings(problem: Problem, file: Any) -> Iterator[Reading]:
    """One for each hash that it may have had."""
    if problem.statement.extraction.model.cases is not None:
        with suppress(LookupError, *EVALUATION_ERRORS):  # A row that it read otherwise.
            yield from _readings_of_twin(problem, *as_rewritten(problem))
    else:
        order, size = _old_order(problem)
        yield _fingerprint(problem, problem.program, order, size)
    if problem.is_as_written:
        program, met = old_program(problem.extraction)
        order = sorted(order[:size], key=lambda at: met.get(at, at)) + order[size:]
        yield _fingerprint(problem, problem.program, order, size)
        yield _fingerprint(problem, program, order, size)
    for constants_last in (False, True) if file else ():
        from pyomo_bilincut.files.old_reading import as_scip_read

        model = problem.statement.model
        with suppress(Exception):  # The file may be gone, and SCIP raises a bare Exception.
            twin = Problem(as_scip_read(model, file, constants_last), problem.disjunctions)
            place = [problem.position(model.find_component(each)) for each in twin.variables]
            yield from _readings_of_twin(problem, twin, place)


def _readings_of_twin(problem: Problem, twin: Problem, place: list[int]) -> Iterator[Reading]:
    """`place` says where the twin's own variables stand in the problem."""
    place += range(len(place), problem.model.size)
    for hashed, order, program in _readings(twin, None):
        yield hashed, [place[at] for at in order], program


def _point(saved: dict[str, Any], problem: Problem, order: list[int]) -> Any:
    if saved["point"] is None or len(saved["point"]) != len(order):
        return None
    padded = np.append(np.clip(0.0, problem.lower, problem.upper), 0.0)  # The last is for NOWHERE.
    padded[order] = saved["point"]
    if problem.is_as_written:
        return padded[:NOWHERE]
    # The added variables follow from the rest.
    point, added = padded[:NOWHERE], np.arange(problem.model.size) >= len(problem.variables)
    return tidied(problem, np.where(added, problem.snapped(point), point))


def _projected(saved: dict[str, Any], problem: Problem, order: list[int]) -> dict[str, Any]:
    """The open nodes, with only their bounds on variables that mean the same in every search.

    Those are the model's own, but for fractions, which a search may replace by ratios. A box that
    grows so may hold points below its bound, but each of those lies in another node too.
    """
    from pyomo_bilincut.presolve.ratios import blocks, find_splits
    from pyomo_bilincut.presolve.reformulation import in_ratios
    from pyomo_bilincut.propagation.fbbt import Infeasible, propagate

    program = Factorable(problem).extraction.program
    is_fraction = np.zeros(program.size, bool)
    for _, fractions, *_ in blocks(program, np.zeros(program.size)):
        is_fraction[fractions] = True
    with suppress(Infeasible):  # The root will choose the same variables.
        splits = find_splits(program, propagate(program, Box.of(program)), Budget())
        program = ratios.program if (ratios := in_ratios(program, splits)) else program

    def placed(ends: list[Any], free: float) -> Any:
        moved = np.full(program.size + 1, free)
        moved[order[: len(ends)]] = np.array(ends[: len(order)], float)
        return np.where(is_fraction, free, moved[:NOWHERE])

    parts = [
        [[bound, placed(lower, -math.inf), placed(upper, math.inf)] for bound, lower, upper in part]
        for part in saved["parts"]
    ]
    return {"space": digest(program), "parts": parts}


def _old_order(problem: Problem) -> tuple[list[int], int]:
    """The variables in use, and how many of them stand in quadratic rows, which came first."""
    model, program = problem.model, problem.program
    used = np.append(program.rows.columns, np.flatnonzero(program.cost))
    quadratic = np.unique(program.variables_in(used)).tolist()
    members = [member for each in model.sets for member in each.members]
    others = [*members, *model.graph.variables(*model.roots)]
    return list(dict.fromkeys([*quadratic, *others])), len(quadratic)


def _fingerprint(
    problem: Problem, program: QuadraticProgram, order: list[int], size: int
) -> Reading:
    model, written = problem.model, problem.statement.extraction
    place = np.full(model.size + 1, NO_FACTOR)
    place[order] = np.arange(len(order))
    rows, used = program.rows, np.flatnonzero(program.cost)
    products, rows, cost = Entries(
        np.append(rows.row_of_entry, np.full(len(used), len(rows))),
        place[factors_of(program)[np.append(rows.columns, used)]],
        np.append(rows.values, program.cost[used]),
    ).matrix(size, rows.lower, rows.upper)
    box: list[Any] = [end[order] for end in (program.lower, program.upper, program.integer)]
    declared = np.append(written.program.lower, program.lower[written.model.size :])[order]
    quadratic = replace(program, products=products, rows=rows, cost=cost, lower=declared[:size])
    quadratic = replace(quadratic, upper=box[1][:size], integer=box[2][:size])

    bodies = old_texts(problem.statement.extraction, model)
    sets = [(level, place[members].tolist(), weights) for _, level, members, weights in model.sets]
    return digest(quadratic, *box, repr((bodies, sets, model.maximize))), order, quadratic
