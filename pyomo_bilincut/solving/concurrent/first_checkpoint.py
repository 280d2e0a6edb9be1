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
from pyomo_bilincut.modeling.old_texts import old_program, old_texts
from pyomo_bilincut.modeling.problem import Problem
from pyomo_bilincut.modeling.verify import fault, tidied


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
        if point is not None:  # The added variables may stand otherwise, and follow from the rest.
            added = np.arange(len(point)) >= len(problem.variables)
            points.append(tidied(problem, np.where(added, problem.snapped(point), point)))
    point = next((each for each in points if not fault(problem, each)), None)
    if (problem.is_as_written and not file) or (point is None and (points or file)):
        return None
    return saved | {"point": point, "bound": "-inf", "closed_bound": "inf", "parts": [], "gap": 1}


def _readings(problem: Problem, file: Any) -> Iterator[tuple[str, list[int], QuadraticProgram]]:
    """The hashes that it may have had, each with the order of variables and the program."""
    order, size = _old_order(problem)
    yield _fingerprint(problem, problem.program, order, size)
    if problem.is_as_written:
        with suppress(AttributeError, TypeError, ValueError):  # The visitor fails on some nodes.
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
            place += range(len(place), problem.model.size)
            for hashed, order, program in _readings(twin, None):
                yield hashed, [place[at] for at in order], program


def _point(saved: dict[str, Any], problem: Problem, order: list[int]) -> Any:
    if saved["point"] is None or len(saved["point"]) != len(order):
        return None
    point = np.clip(0.0, problem.lower, problem.upper)
    point[order] = saved["point"]
    return point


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
        moved = np.full(program.size, free)
        moved[order[: len(ends)]] = np.array(ends[: len(order)], float)
        return np.where(is_fraction, free, moved)

    parts = [
        [[bound, placed(lower, -math.inf), placed(upper, math.inf)] for bound, lower, upper in part]
        for part in saved["parts"]
    ]
    return {"space": digest(program), "parts": parts}


def _old_order(problem: Problem) -> tuple[list[int], int]:
    """The variables in use, and how many of them stand in quadratic rows, which came first."""
    model, program, own = problem.model, problem.program, problem.variables
    used = np.append(program.rows.columns, np.flatnonzero(program.cost))
    row = np.append(program.rows.row_of_entry, np.full(len(used), len(program.rows)))[: len(used)]
    factors = factors_of(program)[used]
    first_row = np.full(model.size + 1, np.inf)
    np.minimum.at(first_row, factors.ravel(), np.repeat(row, 2))
    quadratic = np.flatnonzero(np.isfinite(first_row[:NO_FACTOR])).tolist()
    if not problem.is_as_written:  # Each Var stood where the written rows first had a member.
        sources = np.array(model.sources)
        # With big Ms, a nonlinear row was written after the rows of the earlier constraints.
        for each in model.nonlinear if problem.disjunctions == "bigm" else ():
            before = np.flatnonzero((sources >= 0) & (sources < each.source)).max(initial=-1)
            np.minimum.at(first_row, np.array(model.graph.variables(each.body), int), before + 0.5)
        family = [id(own[at].parent_component()) if at < len(own) else at for at in quadratic]
        met: dict[int, tuple[Any, ...]] = {}
        written = problem.statement.extraction.model
        cases = written.cases.family() if written.cases else ()
        switches = {case.indicator: rank for rank, case in enumerate(cases)}
        for key, at in zip(family, quadratic, strict=True):
            met[key] = min(met.get(key, (np.inf,)), (first_row[at], switches.get(at, 0), at))
        quadratic = [at for _, at in sorted(zip(map(met.get, family), quadratic, strict=True))]
    members = [member for each in model.sets for member in each.members]
    others = [*members, *model.graph.variables(*model.roots)]
    return list(dict.fromkeys([*quadratic, *others])), len(quadratic)


def _fingerprint(
    problem: Problem, program: QuadraticProgram, order: list[int], size: int
) -> tuple[str, list[int], QuadraticProgram]:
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
