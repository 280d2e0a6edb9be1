"""The migration of a checkpoint of version 1, whose model was told by a hash of Pyomo's text."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_bilincut.core.program import QuadraticProgram, digest
from pyomo_bilincut.model.building import NO_FACTOR, Entries, factors_of
from pyomo_bilincut.model.model import NO_SOURCE
from pyomo_bilincut.modeling.old_texts import old_program, old_texts
from pyomo_bilincut.modeling.problem import Problem
from pyomo_bilincut.modeling.verify import fault


def migrated(saved: dict[str, Any], problem: Problem) -> dict[str, Any] | None:
    """The content in today's order of variables, or None if it is for another model.

    That release's rewriting of a model is retraced here. Where that misses, so that the hash does
    not match, a saved solution that is feasible is kept, and the bounds are proved again.
    """
    order, size = _old_order(problem)
    point = None
    if saved["point"] is not None and len(saved["point"]) == len(order):
        point = np.clip(0.0, problem.lower, problem.upper)
        point[order] = saved["point"]
    programs = [problem.program]
    if problem.is_as_written and NO_SOURCE not in problem.model.sources:
        programs.append(old_program(problem.extraction))
    if saved["model"] in (_fingerprint(problem, each, order, size) for each in programs):
        return saved | {"point": point}
    if problem.is_as_written or (point is not None and fault(problem, point)):
        return None
    return saved | {"point": point, "bound": "-inf", "closed_bound": "inf", "parts": [], "gap": 1}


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


def _fingerprint(problem: Problem, program: QuadraticProgram, order: list[int], size: int) -> str:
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
    return digest(quadratic, *box, repr((bodies, sets, model.maximize)))
