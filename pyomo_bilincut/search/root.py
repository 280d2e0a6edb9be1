"""The root: relax, presolve, and cut until the bound stalls."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.settings import Settings
from pyomo_bilincut.presolve.exclusive_flows import exclusive_flow_rows
from pyomo_bilincut.presolve.implied_rows import Extension, with_implied_rows
from pyomo_bilincut.presolve.ratios import Split, find_splits
from pyomo_bilincut.presolve.scaling import typical_sizes
from pyomo_bilincut.propagation.fbbt import propagate
from pyomo_bilincut.propagation.members import tighten
from pyomo_bilincut.propagation.request import Effort, Request
from pyomo_bilincut.relaxation.lp import EXACT, FINE, Solution
from pyomo_bilincut.search.loop import CutLoop

# The loop has stalled when some rounds add less than this share to all that it has gained.
STALL_SHARE = 0.003
# Pairs of rows cost more, so they join when single rows have slowed to this share.
SINGLE_ROW_STALL_SHARE = 0.012
# For one pass of bound tightening.
TIGHTENING = Effort(work=0.5, patience=40)
# Another pass follows one that added this share to the bound's gain, or found a missing bound.
PAYING_SHARE, MAX_TIGHTENING_PASSES = 0.05, 4
TIGHTENING_TIME_SHARE, QUICK_TIME_SHARE = 0.25, 0.15
# Cuts that move the bound by less than this, relative, only make each node dearer.
LEAST_GAIN = 1e-5
# The first-order method needs the unit box, and is not given up for this share of wide variables.
FEW_WIDE = 0.01
# With no objective to follow, the loop follows some random ones for a few rounds each.
SURROGATE_OBJECTIVES, SURROGATE_ROUNDS = 4, 3


def mccormick_loop(
    program: QuadraticProgram, settings: Settings, budget: Budget
) -> tuple[CutLoop, Box]:
    """A loop at McCormick's bound, and the box that propagation gives.

    That bound is for the user's box, with only the missing bounds filled in.
    """
    given = Box.of(program)
    derived = propagate(program, given, budget) if settings.tighten_bounds else given
    loop = CutLoop(Extension(program, program), given.filled_from(derived), settings, budget)
    loop.solve(gap=EXACT)
    point = None if loop.solution is None else loop.solution.point
    typical = typical_sizes(program, loop.relaxation.box, point)
    scaled = replace(loop.relaxation.box, typical=typical)
    if scaled.wide.mean() > FEW_WIDE * loop.relaxation.lp.is_first_order:
        loop.enter(loop.node(), scaled)
        derived = replace(derived, typical=typical)
        loop.solve(gap=EXACT)
    return loop, derived


def presolve(loop: CutLoop, derived: Box) -> list[Split]:
    """Move to the derived box, with the implied rows. Returns the rank-one blocks."""
    loop.move_to(derived)
    if loop.settings.cuts != "hull" or not loop.may_go_on:
        return []
    with loop.statistics.call("presolver", "implied rows") as tally:
        extension = with_implied_rows(loop.program, loop.relaxation.box)
        tally.finds += len(extension.sources)
    with loop.statistics.call("presolver", "ratios") as tally:
        splits = find_splits(extension.model, derived, loop.budget)
        rows = [(row, (split.row,)) for split in splits for row in split.rows()]
        tally.finds += len(rows)
        extension = extension.with_rows(rows)
    with loop.statistics.call("presolver", "exclusive flows") as tally:
        limits = list(exclusive_flow_rows(extension.model))
        tally.finds += len(limits)
        extension = extension.with_rows(limits)
    if extension.sources:
        loop.extend(extension)
    return splits


def tighten_while_it_pays(loop: CutLoop, initial: float, *, with_cuts: bool) -> None:
    program, matters = loop.program, loop.variables_that_matter
    is_factor = np.isin(
        np.arange(program.size), np.append(program.products, program.functions.arguments)
    )
    is_factor &= loop.settings.cuts is not None
    for _ in range(MAX_TIGHTENING_PASSES if loop.settings.tighten_bounds else 0):
        box, before = loop.relaxation.box, loop.bound
        wanted = is_factor | (matters & ~box.bounded)
        if loop.settings.for_solve:  # The others wait for a cutoff, which makes them worth more.
            wanted &= box.wide | ~box.bounded
        share_of_time = loop.budget.share(TIGHTENING_TIME_SHARE)
        request = Request(loop.relaxation, loop.solution, wanted, TIGHTENING, share_of_time)
        smaller = tighten(request, loop.statistics)
        if smaller is box or loop.out_of_time:
            return
        loop.move_to(smaller)
        loop.solve_with_squares()
        if with_cuts:
            loop.run_until_stalled(initial, STALL_SHARE, thorough=True)
        pays = loop.bound - before > PAYING_SHARE * (loop.bound - initial) + loop.noise
        if not (pays or _missing_bounds(smaller) < _missing_bounds(box)):
            return


def _missing_bounds(box: Box) -> int:
    """One side alone gives envelopes, and those may bound the other side."""
    return int(np.isinf([box.lower, box.upper]).sum())


def cut_quickly(loop: CutLoop) -> None:
    """Before a solve, in a small share of the time: a point comes next, and matters more."""
    budget = loop.budget
    if loop.settings.for_solve:
        loop.budget = budget.share(QUICK_TIME_SHARE)
    loop.run_until_stalled(loop.bound, SINGLE_ROW_STALL_SHARE, thorough=False)
    loop.budget = budget
    if loop.solution is None or not len(loop.solution.duals):
        loop.solve()


def cut_thoroughly(loop: CutLoop, initial: float, without_cuts: float) -> None:
    loop.run_until_stalled(without_cuts, STALL_SHARE, thorough=True)
    if loop.rounds:
        tighten_while_it_pays(loop, initial, with_cuts=True)


def cuts_worth_keeping(loop: CutLoop, without_cuts: float) -> Bools:
    if loop.relaxation.lp.is_first_order and not loop.out_of_time:
        loop.solve(gap=FINE)
    kept = np.full(len(loop.relaxation.pool), has_moved(without_cuts, loop.bound))
    return kept if loop.solution is None else kept & loop.relaxation.binding_cuts(loop.solution)


def has_moved(before: float, after: float) -> bool:
    size = max(abs(after), abs(before) if before > -math.inf else 0.0, 1e-3)
    return after > before + LEAST_GAIN * size


def cut_for_random_objectives(loop: CutLoop) -> Bools:
    """Run some rounds for each, and tell which cuts bind at the end of any."""
    program, relaxation = loop.program, loop.relaxation
    points: list[Floats] = []
    for number in range(SURROGATE_OBJECTIVES if len(loop.sources.uses) and loop.may_go_on else 0):
        cost = np.zeros(len(program.cost))
        # Covering rows bind towards the low corner, and their mirror images towards the high one.
        low, high = ((0.1, 1.0), (-1.0, -0.1), (-1.0, 1.0))[min(number, 2)]
        cost[: program.size] = loop.random.uniform(low, high, program.size) * relaxation.box.bounded
        loop.solve(cost)
        for _ in range(SURROGATE_ROUNDS):
            if not loop.run_round(thorough=False, cost=cost):
                break
        if loop.solution is not None:
            points.append(loop.solution.point)
    binding = np.zeros(len(relaxation.pool), bool)
    for point in points:
        binding |= relaxation.binding_cuts(Solution(point, np.empty(0)))
    return binding
