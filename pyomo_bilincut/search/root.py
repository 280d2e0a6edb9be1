"""From a program to its cuts: the order of the steps, and what is worth handing back."""

from __future__ import annotations

import math
import time
from dataclasses import replace

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.definitions import Definitions
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.safety import safe_bounds, slivers
from pyomo_bilincut.core.settings import Settings
from pyomo_bilincut.core.strengthening import RowUse, Skip, Strengthening
from pyomo_bilincut.heuristics.pool import PointPool
from pyomo_bilincut.presolve.scaling import typical_sizes
from pyomo_bilincut.propagation.fbbt import Conflict, propagate
from pyomo_bilincut.propagation.members import tighten
from pyomo_bilincut.propagation.request import Effort, Request
from pyomo_bilincut.relaxation import export
from pyomo_bilincut.relaxation.envelopes import far_tangents
from pyomo_bilincut.relaxation.lp import EXACT, FINE, Solution, own_highs_threads
from pyomo_bilincut.search.closing import close_in
from pyomo_bilincut.search.loop import CutLoop
from pyomo_bilincut.search.tree import split
from pyomo_bilincut.separation import warmup
from pyomo_bilincut.separation.sources import bilinear_rows

# The loop has stalled when some rounds add less than this share to all that it has gained.
STALL_SHARE = 0.003
# Pairs of rows cost more, so they join when single rows have slowed to this share.
SINGLE_ROW_STALL_SHARE = 0.012
# About half a second for one pass of bound tightening.
TIGHTENING = Effort(work=5e6, patience=40)
# Another pass follows one that added this share to the bound's gain, or found a missing bound.
PAYING_SHARE, MAX_TIGHTENING_PASSES = 0.05, 4
TIGHTENING_TIME_SHARE = 0.25
# Cuts that move the bound by less than this, relative, only make each node dearer.
LEAST_GAIN = 1e-5
# With no objective to follow, the loop follows some random ones for a few rounds each.
SURROGATE_OBJECTIVES, SURROGATE_ROUNDS = 4, 3


def strengthen(program: QuadraticProgram, settings: Settings) -> Strengthening:
    """Find cuts and the bounds that they rely on. An infeasible relaxation gets neither."""
    started = time.perf_counter()
    deadline = math.inf if settings.time_limit is None else started + settings.time_limit
    given = Box.of(program)
    if not program.size:
        bound = program.offset if program.has_objective else None
        return Strengthening(program.lower, program.upper, [], bound, bound)
    try:
        with own_highs_threads(), warmup.absences() as absent:
            return warmup.noted(_strengthen(program, given, settings, started, deadline), absent)
    except Conflict as conflict:
        _, rows = bilinear_rows(program, Definitions.of(program), given)
        uses = [RowUse(row, Skip.INFEASIBLE) for row in rows.tolist()]
        return Strengthening(program.lower, program.upper, uses, conflict=conflict.rows)


def _strengthen(
    program: QuadraticProgram, given: Box, settings: Settings, started: float, deadline: float
) -> Strengthening:
    derived = propagate(program, given, deadline) if settings.tighten_bounds else given
    # McCormick's bound is for the user's box, with only the missing bounds filled in.
    loop = CutLoop(program, given.filled_from(derived), settings, started, deadline)
    loop.solve(gap=EXACT)
    point = None if loop.solution is None else loop.solution.point
    typical = typical_sizes(program, loop.relaxation.box, point)
    if (scaled := replace(loop.relaxation.box, typical=typical)).wide.any():
        loop.enter(loop.node(), scaled)
        derived = replace(derived, typical=typical)
        loop.solve(gap=EXACT)
    initial = loop.bound
    loop.move_to(derived)
    tangents = far_tangents(loop.relaxation.box)
    loop.relaxation.add_cuts(tangents, [None] * len(tangents))
    loop.solve_with_squares()
    if settings.tighten_bounds:
        _tighten_while_it_pays(loop, initial, with_cuts=False)
    uses, incumbent = loop.sources.uses, settings.incumbent
    implied = (
        loop.relaxation.box if settings.tighten_bounds else propagate(program, given, deadline)
    )
    too_narrow = np.flatnonzero(slivers(program, implied)).tolist()

    if loop.bound == -math.inf or not program.cost.any():
        kept = _cut_for_random_objectives(loop)
    else:
        kept, incumbent = _cut_for_the_objective(loop, initial)
    linear_cuts, conic_cuts = export.safe_cuts(
        loop.relaxation, kept & (not too_narrow), loop.definitions
    )

    used = {row for cut in linear_cuts for row in cut.sources}
    if not settings.for_solve:
        # A row may have become usable as the box shrank.
        used |= {use.row for use in loop.sources.uses if use.skip is None}
    box, relied_on = loop.relaxation.box, _variables_that_matter(loop) | program.integer
    relied_on &= not too_narrow
    lower, upper = safe_bounds(
        (program.lower, program.upper), (box.lower, box.upper), program.integer
    )
    return Strengthening(
        lower=np.where(relied_on, lower, program.lower),
        upper=np.where(relied_on, upper, program.upper),
        uses=[RowUse(use.row, None) if use.row in used else use for use in uses],
        initial_bound=initial if program.has_objective and initial > -math.inf else None,
        bound=loop.bound if program.has_objective and loop.bound > -math.inf else None,
        rounds=loop.rounds,
        linear_cuts=linear_cuts,
        conic_cuts=conic_cuts,
        hit_time_limit=loop.out_of_time,
        incumbent=incumbent,
        slivers=too_narrow,
        relaxed_point=None if loop.solution is None else box.model_point(loop.solution.point),
        statistics=loop.statistics.tallies(),
    )


def _cut_for_the_objective(loop: CutLoop, initial: float) -> tuple[Bools, Floats | None]:
    """Run the loop. Returns which cuts are worth keeping, and the best feasible point."""
    settings, without_cuts = loop.settings, loop.bound
    incumbent = settings.incumbent
    loop.run_until_stalled(without_cuts, SINGLE_ROW_STALL_SHARE, thorough=False)
    if settings.for_solve and settings.tighten_bounds:
        best = PointPool(loop.program, settings.gap, settings.incumbent)
        wanted = _variables_that_matter(loop)
        close_in(loop, best, wanted)
        is_ahead = best.point is not None and loop.bound > settings.known_bound
        if is_ahead and not loop.program.integer.any():
            split(loop, best, wanted)
        incumbent = best.point
    if incumbent is None or not settings.tighten_bounds:
        loop.run_until_stalled(without_cuts, STALL_SHARE, thorough=True)
        if settings.tighten_bounds and loop.rounds:
            _tighten_while_it_pays(loop, initial, with_cuts=True)
    if loop.relaxation.lp.is_first_order and not loop.out_of_time:
        loop.solve(gap=FINE)

    helps = loop.bound - without_cuts > LEAST_GAIN * max(abs(loop.bound), abs(without_cuts), 1e-3)
    kept = np.full(len(loop.relaxation.pool.origins), helps)
    if loop.solution is not None:
        kept &= loop.relaxation.binding_cuts(loop.solution)
    return kept, incumbent


def _variables_that_matter(loop: CutLoop) -> Bools:
    """Those whose bounds shape an envelope or a cut: the factors, and the rest of bilinear rows."""
    program = loop.program
    rows, _ = bilinear_rows(program, loop.definitions, loop.relaxation.box)
    matters = np.zeros(len(program.cost), bool)
    matters[rows.columns] = matters[program.products] = True
    matters[program.functions.arguments] = True
    return matters[: program.size]


def _tighten_while_it_pays(loop: CutLoop, initial: float, *, with_cuts: bool) -> None:
    program, matters = loop.program, _variables_that_matter(loop)
    is_factor = np.isin(
        np.arange(program.size), np.append(program.products, program.functions.arguments)
    )
    is_factor &= loop.settings.cuts is not None
    for _ in range(MAX_TIGHTENING_PASSES):
        box, before, last = loop.relaxation.box, loop.bound, loop.solution
        wanted = is_factor | (matters & ~box.bounded)
        now = time.perf_counter()
        share_of_time = now + TIGHTENING_TIME_SHARE * (loop.deadline - now)
        request = Request(loop.relaxation, last, wanted, TIGHTENING, share_of_time)
        smaller = tighten(request, loop.statistics)
        if smaller is box or loop.out_of_time:
            return
        loop.move_to(smaller)
        loop.solve_with_squares()
        if with_cuts:
            loop.run_until_stalled(initial, STALL_SHARE, thorough=True)
        gain = loop.bound - before
        if not (
            gain > PAYING_SHARE * (loop.bound - initial) + loop.noise
            or smaller.bounded.sum() > box.bounded.sum()
        ):
            return


def _cut_for_random_objectives(loop: CutLoop) -> Bools:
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
    binding = np.zeros(len(relaxation.pool.origins), bool)
    for point in points:
        binding |= relaxation.binding_cuts(Solution(point, np.empty(0)))
    return binding
