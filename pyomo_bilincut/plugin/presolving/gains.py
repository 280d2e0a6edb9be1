"""What a solve has learnt, less whatever would not help a solver that starts afresh.

The gains are a `Strengthening` of the solve's problem. Its `incumbent` is the start, and its
`bound` is one that a solver would not reach by itself, or None.
"""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import compress

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.core.safety import misleads_solvers, safe_bounds
from pyomo_bilincut.core.strengthening import Danger, Strengthening
from pyomo_bilincut.modeling.forms.hazards import screened
from pyomo_bilincut.modeling.problem import Problem
from pyomo_bilincut.modeling.verify import fault
from pyomo_bilincut.solving.driver import Driver

# A bound is ahead of another if it leaves at most this share of that one's gap.
AHEAD = 0.7
# Around a point, a variable keeps this share of its size to either side.
ROOM = 1e-3
# A bound on the objective gives way by this share, so that it never binds at an optimum.
BOUND_MARGIN = 1e-6
# On a badly scaled model, a row of costs further apart than this can lead SCIP to a wrong optimum.
WIDEST_COSTS = 1e3
# The work for the last cuts.
HAND_OVER = 0.5
# The values of the option `solver` for which each fault matters.
FAULTY = {Danger.HYPERBOLA: ("auto", "gurobi"), Danger.ROUNDED_BOUND: ("auto", "scip")}


def start_alone(problem: Problem, start: Floats | None) -> Strengthening:
    return Strengthening(problem.lower, problem.upper, [], incumbent=start)


def near(
    driver: Driver, point: Floats, least_size: float = 1.0, share: float = ROOM
) -> tuple[Floats, Floats]:
    """Bounds around a point, with room for a solver's tolerances."""
    problem = driver.state.problem
    room = share * np.maximum(np.abs(point), least_size) * ~problem.integer
    own = problem.lower, problem.upper
    return safe_bounds(own, (point - room, point + room), problem.integer)


def is_ahead(driver: Driver, bound: float, rival: float) -> bool:
    goal = min(driver.state.objective, bound + max(abs(bound), 1.0))
    return bound > -math.inf and goal - bound < AHEAD * (goal - rival)


def gains_of(driver: Driver, is_optimal: bool, solver: str, budget: Budget) -> Strengthening:
    state, problem = driver.state, driver.state.problem
    nothing = start_alone(problem, state.point)
    if is_optimal and state.point is not None:
        # A solver that errs can end anywhere in this box, so small variables get little room.
        lower, upper = near(driver, state.point, 0.0)
        return replace(nothing, lower=lower, upper=upper, bound=_safe(driver, state.bound))
    # Of the forms that the user's solver can misjudge, once it has our best solution.
    at_best = replace(nothing, bound=state.objective, relaxed_point=state.point)
    hazard = screened(problem.extraction, at_best).hazard
    if hazard and solver in FAULTY.get(hazard.danger, ()):
        # Gurobi's fault needs no more than a start.
        start = None if hazard.danger is Danger.HYPERBOLA else state.point
        return replace(nothing, incumbent=start, hazard=hazard)
    if not driver.has_searched or driver.own_proof.is_refuted:
        return nothing
    gains, plain = _from_the_root(driver, budget) or nothing, driver.plain.proof.bound
    if state.best_proof is driver.block_proof and problem.is_as_written:
        gains = replace(gains, linear_cuts=[*gains.linear_cuts, *driver.native.block_cuts()])
    # A bound from the tree flattens a solver's branching, which must not be the better of the two.
    is_ours = state.best_proof in driver.own_proofs
    bound = state.bound if is_ours else driver.native.root_bounds[1]
    return replace(gains, bound=_safe(driver, bound) if is_ahead(driver, bound, plain) else None)


def _safe(driver: Driver, bound: float) -> float | None:
    state, program = driver.state, driver.state.problem.program
    if state.problem.objective is None or not math.isfinite(bound):
        return None
    costs = np.abs(program.cost[program.cost != 0])
    if len(costs) and costs.max() > WIDEST_COSTS * costs.min() and misleads_solvers(program):
        return None
    return bound - BOUND_MARGIN * max(abs(bound), state.unit)


def _from_the_root(driver: Driver, budget: Budget) -> Strengthening | None:
    state, plain, (initial, root) = driver.state, driver.state.problem, driver.native.root_bounds
    if not is_ahead(driver, root, initial) or is_ahead(driver, driver.plain.proof.bound, root):
        return None
    if state.point is not None:
        driver.native.start_from(state.point)
    problem, found, _ = driver.native.hand_over(False, budget.step(HAND_OVER))
    program, start = plain.program, state.point
    if found.conflict is not None or found.hazard:
        return None
    # Of equally good points, the search may keep only its own.
    if found.incumbent is not None and not fault(plain, found.incumbent):
        is_as_good = not state.exceeds(plain.objective_at(found.incumbent), state.objective)
        start = found.incumbent if is_as_good else start
    if problem.program is program:
        is_plain = found.relaxed_point is not None and len(found.relaxed_point) == program.size
        found = screened(plain.extraction, found) if is_plain else found
        if found.hazard:
            return None
        lower, upper = found.lower, found.upper
    else:  # A ratio stands in a fraction's place, so only the others' bounds carry over.
        is_same = np.array(program.variable_names) == np.array(problem.program.variable_names)
        is_same &= program.upper == problem.program.upper
        lower, upper = np.where(is_same, [found.lower, found.upper], [plain.lower, plain.upper])
    if problem.program is not program or not plain.is_as_written:
        found = replace(found, linear_cuts=[], new_products=found.new_products[:0])
    cuts = found.linear_cuts
    if start is not None:
        least, most = near(driver, start)
        lower, upper = np.minimum(lower, least), np.maximum(upper, most)
        columns = program.with_products(found.new_products).columns_at(start[: program.size])
        rows = Rows.of(cut.row for cut in cuts)
        cuts = list(compress(cuts, rows.activity(columns) >= rows.lower))
    return replace(found, lower=lower, upper=upper, linear_cuts=cuts, incumbent=start)
