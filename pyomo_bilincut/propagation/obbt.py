"""OBBT: minimise and maximise a variable over the relaxation."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget, Work
from pyomo_bilincut.core.tolerances import HUGE
from pyomo_bilincut.kernels import warmup
from pyomo_bilincut.propagation.fbbt import narrowed
from pyomo_bilincut.propagation.request import Request
from pyomo_bilincut.relaxation.lp import LpStatus
from pyomo_bilincut.relaxation.relaxation import Relaxation

# A point of the relaxation this near a bound shows that there is little to gain there.
NEAR = 0.02
# Each bound gives way by this share of the width: a solver's tolerance then never matters.
MARGIN = 1e-6
# The share of a unit that a bound may lose to a quicker proof.
SPARE = 2e-3
# No width shrinks below this share of the variable's size, since cuts divide by it.
LEAST_WIDTH = 1e-4
# Up to this many entries, a dense tableau is quicker than HiGHS.
LARGEST_TABLEAU = 300_000
# Fewer bounds than this do not pay for loading its kernel.
LEAST_GOALS = 20
# Nor do fewer than this pay for another thread's tableau.
GOALS_PER_THREAD = 40
# A unit is an entry of the LP.
PROOF = Work("proof of a bound", 1.1e-4, 3.7e-8)
# Added to each variable's error, so that the order also follows how near a bound is.
EVEN = 0.3


def _priorities(box: Box, point: Floats | None) -> Floats:
    """Missing bounds come first, then the variables whose products the point has most wrong."""
    size = len(box.lower)
    priority = np.where(box.bounded, 0.0, np.inf)
    if point is not None:
        error = box.product_errors(point)
        priority += np.bincount(box.products.ravel(), np.repeat(error, 2), size)
    return priority


def _across_poles(relaxation: Relaxation) -> Ints:
    """Denominators and arguments on both sides of 0, which keep another variable from a bound."""
    box, links = relaxation.box, relaxation.program.functions
    pairs = [box.products, box.products[:, ::-1], np.column_stack([links.arguments, links.results])]
    own, other = np.concatenate(pairs).T
    return own[(box.bounded & (box.lower < 0) & (box.upper > 0))[own] & ~box.bounded[other]]


class Obbt:
    name = "obbt"

    def tighten(self, box: Box, request: Request) -> Box:
        if not request.wanted.any():
            return box
        request.relaxation.set_cutoff(request.cutoff)
        try:
            return _tighten(box, replace(request, budget=request.budget.step(request.effort.work)))
        finally:
            request.relaxation.set_cutoff(np.inf)


def _tighten(known: Box, request: Request) -> Box:
    relaxation = request.relaxation
    box, lp, size = relaxation.box, relaxation.lp, relaxation.program.size
    if lp.is_first_order:
        # With no basis to start from, each bound would cost a whole solve.
        return known
    least_width = LEAST_WIDTH * box.reach[:size]
    wanted = request.wanted & (~box.bounded | (box.upper - box.lower > 2 * least_width))
    # The least of each unit variable, and then the least of its negative.
    least = np.append(lp.lower[:size], -lp.upper[:size])
    goals = least + NEAR * np.maximum(np.nan_to_num(np.abs(least), posinf=0.0), 1.0)
    pending = np.where(np.tile(wanted, 2), goals, np.nan)
    for goal, duals in chain(_by_tableau(request, pending), _by_highs(request, pending)):
        value = lp.proved_bound(_cost(goal, request), duals, SPARE)
        request.budget.charge(PROOF, len(lp.rows.values))
        if value > goals[goal]:
            relaxation.rely_on(duals)
            least[goal] = value - MARGIN * max(abs(value), 1.0)

    with np.errstate(invalid="ignore"):
        lower, upper = np.sort(box.shift + box.scale * least.reshape(2, -1) * [[1], [-1]], axis=0)
        missing = np.where(box.bounded, np.maximum(least_width - (upper - lower), 0.0), 0.0)
    return narrowed(known, lower - missing, upper + missing, relaxation.program)


def _cost(goal: int, request: Request) -> Floats:
    side, variable = divmod(goal, len(request.wanted))
    cost = np.zeros(len(request.relaxation.cost))
    cost[variable] = 1.0 - 2.0 * side
    return cost


def _by_tableau(request: Request, goals: Floats) -> Iterator[tuple[int, Floats]]:
    relaxation, lp = request.relaxation, request.relaxation.lp
    is_small = len(lp.rows) * len(lp.lower) <= LARGEST_TABLEAU
    if not (is_small and np.isfinite(goals).sum() >= LEAST_GOALS):
        return
    if not warmup.may_run("simplex", request.budget):
        return
    from pyomo_bilincut.propagation.simplex.bounds import proposals, proposals_on_threads

    # A heuristic may have moved the LP's basis since the last solution.
    start = lp.solve(relaxation.cost, request.budget)
    if start is None:
        return
    weights = np.tile(1.0 / (_priorities(relaxation.box, start.point) + EVEN), 2)
    ends, budget = np.array([lp.lower, lp.upper]), request.budget
    basis = start.point, lp.basic_variables()

    def propose(share: Floats, budget: Budget) -> Iterator[tuple[int, Floats]]:
        return proposals(lp.rows, ends, *basis, share, weights, budget)

    threads = min(request.threads, int(np.isfinite(goals).sum()) // GOALS_PER_THREAD)
    if threads > 1:
        yield from proposals_on_threads(propose, goals, threads, budget)
    else:
        yield from propose(goals, budget)


def _by_highs(request: Request, goals: Floats) -> Iterator[tuple[int, Floats]]:
    lp, effort, size = request.relaxation.lp, request.effort, len(request.wanted)
    point = None if request.solution is None else request.solution.point
    priority = _priorities(request.relaxation.box, point).clip(max=HUGE)
    priority[_across_poles(request.relaxation)] = np.inf
    priority = np.tile(priority, 2)
    failures, pending = 0, ~np.isnan(goals)
    while not request.budget.is_spent and failures < effort.patience:
        if point is not None:
            pending &= np.append(point[:size], -point[:size]) > goals
        if not pending.any():
            return
        goal = int(np.where(pending, priority, -1.0).argmax())
        pending[goal], cost = False, _cost(goal, request)
        solution = lp.solve(cost, request.budget, new_cost=True)
        if solution is None and lp.status is not LpStatus.UNBOUNDED:
            return
        failures += 1
        if solution is not None and cost @ (point := solution.point) > goals[goal]:
            failures = 0
            yield goal, solution.duals
