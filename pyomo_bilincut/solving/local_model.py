"""The smooth problem that a model leaves around one solution, and its multipliers there."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.heuristics.duals import multipliers_at
from pyomo_bilincut.heuristics.local_solves import minima_near
from pyomo_bilincut.model.model import Case, Model
from pyomo_bilincut.model.nonlinear import NonlinearProgram, has_derivatives, nonlinear_program

# A member of a special ordered set below this is zero.
ZERO = 1e-6
# A local minimum whose objective is this near, relative, may be the solution's own.
NEAR = 1e-3
# It is sought within this share of each variable's size. The region then grows or shrinks.
FIRST_RADIUS, GROWTH, MOST_POLISHES = 0.02, 4.0, 8


def multipliers_of(
    model: Model, point: Floats, budget: Budget
) -> tuple[list[int], Floats, Floats] | None:
    """The source of each row in force at a solution, its multiplier, and those of the bounds."""
    if not has_derivatives(model := _local_model(model, point)):
        return None
    found = _multipliers_near(nonlinear_program(model), point, budget)
    return found and ([*model.sources, *(row.source for row in model.nonlinear)], *found)


def _unchosen_sources(case: Case, point: Floats) -> Iterator[int]:
    """Those of the rows in the disjuncts that the point does not choose."""
    for inner in (each for choice in case.choices for each in choice.cases):
        if inner.indicator is None or point[inner.indicator] > 0.5:
            yield from _unchosen_sources(inner, point)
        else:
            yield from (source for each in inner.family() for source in each.constraints)


def _local_model(model: Model, point: Floats) -> Model:
    """The model with only the chosen disjuncts, and with the unused members of its sets at 0."""
    dropped = set(_unchosen_sources(model.cases, point) if model.cases else ())
    program, kept = model.program, ~np.isin(model.sources, list(dropped))
    lower, upper = program.lower.copy(), program.upper.copy()
    for _, level, members, _ in model.sets:
        used = np.flatnonzero(abs(point[list(members)]) > ZERO).tolist()
        # The members that may move are those in use, and a neighbour where there is room.
        first = min(min(used, default=0), max(len(members) - level, 0))
        unused = [*members[:first], *members[first + level :]]
        lower[unused] = upper[unused] = 0.0
    return replace(
        model,
        program=replace(program, rows=program.rows.take(kept), lower=lower, upper=upper),
        sources=np.array(model.sources, int)[kept].tolist(),
        nonlinear=[row for row in model.nonlinear if row.source not in dropped],
    )


def _multipliers_near(
    program: NonlinearProgram, point: Floats, budget: Budget
) -> tuple[Floats, Floats] | None:
    """At the nearest local minimum. Where an optimum is flat, a solver stops well away from it."""
    value, centre, radius = program.objective_at(point), point, FIRST_RADIUS
    sizes = np.minimum(np.maximum(abs(point), 1.0), program.upper - program.lower)
    for _ in range(MOST_POLISHES):
        lower, upper = np.clip(
            centre + np.outer([-radius, radius], sizes), program.lower, program.upper
        )
        start, factor = centre, GROWTH
        for centre in minima_near(replace(program, lower=lower, upper=upper), start, budget):
            if abs(program.objective_at(centre) - value) > NEAR * max(abs(value), 1.0):
                return multipliers_at(program, point, budget)
            if (abs(centre - start) > 0.99 * radius * sizes).any():
                break  # The minimum lies beyond the rim.
            if (multipliers := multipliers_at(program, centre, budget)) is not None:
                return multipliers
            factor = 1 / GROWTH
        if budget.is_spent:
            return None
        radius *= factor
    return multipliers_at(program, point, budget)
