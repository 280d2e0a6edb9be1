"""One local solve from a given point with its integers fixed, and the multipliers at a point."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.heuristics import interior_point
from pyomo_bilincut.heuristics.elastic import ElasticProgram
from pyomo_bilincut.heuristics.local_problem import LocalProblem
from pyomo_bilincut.heuristics.parts import factors_of
from pyomo_bilincut.heuristics.pool import is_feasible
from pyomo_bilincut.heuristics.resumable import Allowance, Resumable, at_once
from pyomo_bilincut.heuristics.slp import Walk, fixed_walk
from pyomo_bilincut.propagation.fbbt import Conflict, propagate
from pyomo_bilincut.relaxation.lp import LinearProgram, own_highs_threads

# A row or bound this near, relative, binds. Multipliers fit if they leave this share of a slope.
BINDING, MISFIT = 1e-5, 1e-3


class LocalSolution(NamedTuple):
    point: Floats
    multipliers: Floats | None


def solve_locally(program: QuadraticProgram, point: Floats, budget: Budget) -> LocalSolution | None:
    """A feasible local minimum near the point, which need not be feasible. Or None."""
    point = np.clip(point, program.lower, program.upper)
    point = np.where(program.integer, np.round(point), point)
    box = Box.of(program)
    try:
        fixed = (np.where(program.integer, point, end) for end in (box.lower, box.upper))
        problem = LocalProblem(program, propagate(program, box.between(*fixed), budget))
    except Conflict:
        return None
    elastic = ElasticProgram(problem, Allowance(budget))
    best = LocalSolution(point, None) if is_feasible(program, point) else None
    # SLP keeps to the point's valley. The second-order method finds its very bottom, at more cost.
    for method in (Walk.descend, _by_second_order):
        with own_highs_threads(), np.errstate(all="ignore"):
            found = at_once(method(fixed_walk(elastic, point if best is None else best.point)))
        least = np.inf if best is None else program.objective_at(best.point)
        if (
            found is not None
            and is_feasible(program, found)
            and program.objective_at(found) < least
        ):
            best = LocalSolution(found, None)
        if best is not None:
            best = LocalSolution(best.point, multipliers_at(program, best.point, budget))
            if best.multipliers is not None:
                break
    return best


def _by_second_order(walk: Walk) -> Resumable[Floats | None]:
    yield from walk.converge(interior_point.WARM)
    return (yield from walk.repaired())


def multipliers_at(program: QuadraticProgram, point: Floats, budget: Budget) -> Floats | None:
    """For each row, the objective's change per unit of its side, with the integers fixed.

    They are the duals of an LP for the best short step along the rows that bind. None if that step
    gains, so that the point is no local minimum.
    """
    costly, size = np.flatnonzero(program.cost), program.size
    objective = Rows.of([(costly, program.cost[costly], -np.inf, np.inf)])
    rows, links = Rows.stack([program.rows, objective]), program.functions
    columns, units = program.columns_at(point), np.maximum(np.abs(point), 1.0)
    activity, near = (
        rows.activity(columns),
        BINDING * np.maximum(rows.magnitude(np.abs(columns)), 1),
    )
    pairs = factors_of(program)[rows.columns]
    moved, slopes = (
        pairs.ravel(),
        (rows.values[:, None] * np.append(point, 1.0)[pairs[:, ::-1]]).ravel(),
    )
    tangents = Rows.summed(
        np.repeat(rows.row_of_entry, 2)[moved >= 0],
        moved[moved >= 0],
        (slopes * units[moved])[moved >= 0],
        np.where(activity - rows.lower <= near, 0.0, -np.inf),
        np.where(rows.upper - activity <= near, 0.0, np.inf),
    )
    steepness = np.nan_to_num(links.values_and_slopes(point)[1]).clip(-1e8, 1e8)
    weights = np.column_stack([units[links.results], -steepness * units[links.arguments]])
    tangents = Rows.stack([tangents, links.pattern.with_values(weights.ravel())])
    sizes, count = tangents.extreme_sizes()[1], len(program.rows)
    tangents = tangents.with_values(tangents.values / sizes[tangents.row_of_entry])
    cost = tangents.take(np.array([count])).dense(size)[0]
    lower, upper = (
        np.where(program.integer | (room <= BINDING * units), 0.0, sign)
        for room, sign in ((point - program.lower, -1.0), (program.upper - point, 1.0))
    )
    with own_highs_threads():
        solution = LinearProgram(tangents, lower, upper).solve(cost, budget)
    # At a minimum inside the bounds the slope is zero, so its terms give the measure.
    terms = np.abs(slopes * units[moved])[(moved >= 0) & (np.repeat(rows.row_of_entry, 2) == count)]
    if solution is None or -(cost @ solution.point) * sizes[count] > MISFIT * max(terms.sum(), 1.0):
        return None
    return solution.duals[:count] * sizes[count] / sizes[:count]
