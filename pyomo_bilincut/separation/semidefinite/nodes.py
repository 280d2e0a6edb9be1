"""The semidefinite bound of a node. ADMM starts where the parent's ended. It makes no cut."""

from __future__ import annotations

import math
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from pyomo_bilincut.core.blas import one_blas_thread
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.program import Infeasible
from pyomo_bilincut.relaxation.lp import LpSolution
from pyomo_bilincut.relaxation.relaxation import Relaxation
from pyomo_bilincut.separation.phasors.branching import children
from pyomo_bilincut.separation.phasors.network import NetworkNode
from pyomo_bilincut.separation.phasors.relaxation import NetworkRelaxation
from pyomo_bilincut.separation.phasors.tightening import tightened
from pyomo_bilincut.separation.semidefinite import admm, interior
from pyomo_bilincut.separation.semidefinite.lifted import Lifted, Restart
from pyomo_bilincut.separation.semidefinite.plan import Plan, binaries
from pyomo_bilincut.separation.semidefinite.separator import LIFTING

# A node is split when some rounds close less than this share of its gap,
STALL_ROUNDS, STALL_SHARE = 2, 0.2
# but only after this many while it is behind its parent, or its value promises to prune it.
PATIENT_ROUNDS = 8
# After this much work it pauses, or is split if it has stalled.
MOST_WORK = 1.0
# The search of a network pauses after the work of a round of tightening, within these limits.
NETWORK_WORK, ROUND_SOLVES = (0.3, 4.0), 12
# Its cutoff is this share of the way from the pruning bound to the incumbent, clear of rounding.
CUTOFF_SHARE = 0.01
# An integer that is nearer than this to a whole number in a conic solution is whole.
LEAST_FRACTION = 1e-3


class NodeBound(NamedTuple):
    bound: float
    # Its duals are those of the LP's rows, and prove nothing by themselves.
    solution: LpSolution | None
    restart: Restart | None
    is_rising: bool


def node_bound(
    relaxation: Relaxation,
    plan: Plan,
    start: Restart | None,
    known: float,
    enough: float,
    aim: float,
    budget: Budget,
) -> NodeBound:
    """`known` is the parent's bound, `enough` prunes, and the gap is up to `aim`."""
    program, box, budget = relaxation.program, relaxation.box, budget.step(math.inf)
    if plan.network:
        problems = start if isinstance(start, list) else [NetworkNode(known, plan.network)]
        with one_blas_thread(), np.errstate(all="ignore"):
            return _search_network(relaxation, plan, problems, known, enough, aim, budget)
    assert not isinstance(start, list)
    # A fixed binary keeps its place in the blocks: its unit column may be taken as 0.
    is_binary = binaries(program, box) | (program.integer & (box.scale == 0))
    bounds, last, is_rising = [-math.inf] * STALL_ROUNDS, None, False
    # With no feasible point, the duals overflow.
    with (
        one_blas_thread(),
        np.errstate(all="ignore"),
        suppress(np.linalg.LinAlgError, RuntimeError),
    ):
        lifted = Lifted.of(relaxation, plan.cliques, is_binary)
        budget.charge(LIFTING, len(lifted.rows.values))
        by_admm = admm.iterates(lifted, budget, start)
        iterates = interior.iterates(lifted, budget) if plan.by_interior_point else by_admm
        for rounds, last in enumerate(iterates, 1):
            bound = max(bounds[-1], relaxation.in_model_units(lifted.proved_bound(last)))
            bounds.append(bound)
            has_stalled = not bound - bounds[-1 - STALL_ROUNDS] >= STALL_SHARE * (aim - bound)
            if bound >= enough or budget.is_spent or (last.is_exact and bound > known):
                break
            if budget.spent > MOST_WORK and rounds > STALL_ROUNDS:
                is_rising = bound > known and not has_stalled and not last.is_exact
                break
            value = relaxation.in_model_units(float(lifted.cost @ last.point))
            if has_stalled and ((known < bound and value < enough) or rounds >= PATIENT_ROUNDS):
                break
    bound = max(known, bounds[-1])
    if last is None or not np.isfinite(last.point).all():
        return NodeBound(bound, None, None, False)
    duals, is_in_lp = np.zeros(lifted.lp_rows), last.members < lifted.lp_rows
    duals[last.members[is_in_lp]] = last.duals[is_in_lp]
    point = np.clip(last.point[: len(relaxation.cost)], *box.unit_ranges)
    return NodeBound(bound, LpSolution(point, duals), last.restart, is_rising)


def _search_network(
    relaxation: Relaxation,
    plan: Plan,
    problems: list[NetworkNode],
    known: float,
    enough: float,
    aim: float,
    budget: Budget,
) -> NodeBound:
    """Tighten and branch on magnitudes and angles, which need not be variables of the box.

    The node pauses while that goes on. It is split at a fractional integer, or if no error is left.
    """
    program, box, solution = relaxation.program, relaxation.box, None
    problems, is_rising = list(problems), True
    work = np.clip(ROUND_SOLVES * plan.work, *NETWORK_WORK)
    while is_rising and budget.spent < work and not budget.is_spent:
        if (problem := problems[0]).bound >= enough:
            break
        cliques = plan.cliques if plan.work <= budget.left else []
        if problem.waiting:
            cutoff = enough + CUTOFF_SHARE * (aim - enough)
            problems[:1] = tightened(problem, program, box, cliques, cutoff, budget)
            problems.sort(key=lambda each: each.bound)
            continue
        own, halves = NetworkRelaxation(program, box, problem.network, cliques), []
        found = own.solve(budget)
        try:
            bound = own.proved_bound(found) if found else -math.inf
        except Infeasible:
            bound = math.inf
        problem = problem._replace(bound=max(problem.bound, bound))
        if found and not found.is_infeasible:
            solution = LpSolution(own.unit_point(found), np.empty(0))
            levels = box.model_point(solution.point)[program.integer]
            if (np.abs(levels - levels.round()) <= LEAST_FRACTION).all():
                halves = children(problem, partial(own.product, found), enough < math.inf)
        is_rising = bool(halves) or problem.bound >= enough
        problems[:1] = halves if halves and problem.bound < enough else [problem]
        problems.sort(key=lambda each: each.bound)
    if problems[0].bound == math.inf:
        raise Infeasible([])
    return NodeBound(max(known, problems[0].bound), solution, problems, is_rising)
