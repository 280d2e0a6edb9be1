"""Before a solve: find a good point, and shrink the box to the points that are no worse.

The two feed each other. A smaller box has tighter envelopes and hulls, and with those and the
point's value as a cutoff, the LP proves a smaller box again.
"""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from pyomo_bilincut.core.box import Box
from pyomo_bilincut.heuristics.pool import PointPool
from pyomo_bilincut.propagation.fbbt import Conflict
from pyomo_bilincut.propagation.members import tighten
from pyomo_bilincut.propagation.request import Effort, Request
from pyomo_bilincut.search.loop import CutLoop

# The cutoff is this far above the point's value, so that the point stays well inside.
RELATIVE_MARGIN, ABSOLUTE_MARGIN = 1e-6, 1e-9
# Rounds have stalled when they close less than this share of the gap.
STALL_SHARE = 0.08
# A pass is slow if it closes less than this share of the gap, or the larger share while the solver
# alone has the better bound. Some slow passes in a row are the last.
LEAST_SHARE, LEAST_SHARE_BEHIND, MAX_SLOW_PASSES = 0.08, 0.15, 2
MAX_PASSES = 40
# A slow pass that takes longer than this gets no second chance.
DEAR_SECONDS = 0.3
# About two seconds for the bounds of one pass.
TIGHTENING = Effort(work=2.0, patience=40)
# Failed starts before the search for a point ends: at first, and after a slow pass.
SHORT_SEARCH, LONG_SEARCH = 1, 10
# A thorough search for points, where the cheap heuristics find none or the box stops shrinking with
# this much of the gap open. A solver is not going to close that in a moment either.
THOROUGH_SECONDS, WIDE_GAP = 0.5, 0.02
# A relaxation with fewer rows than this gets that much less, as each try is cheaper.
THOROUGH_ROWS = 800
# So many such searches may go to finding a first point within this share of the bound.
FIRST_POINT_SEARCHES, POOR_GAP = 6, 0.5
# With fewer products, one search is time enough to improve a point.
LARGE = 400


def _cutoff(value: float) -> float:
    return value + RELATIVE_MARGIN * abs(value) + ABSOLUTE_MARGIN


def propagated(loop: CutLoop, value: float, box: Box) -> Box:
    """Another box than the loop's own, tightened with no LP."""
    nothing = np.zeros(loop.program.size, bool)
    request = Request(loop.relaxation, None, nothing, Effort(0.0, 0), loop.budget, _cutoff(value))
    return tighten(request, loop.statistics, box)


def shrink(loop: CutLoop, value: float, effort: Effort) -> None:
    """Move the loop to a smaller box that holds a best point, if that is as good as `value`."""
    wanted, cutoff = loop.variables_that_matter.copy(), _cutoff(value)
    # Their bounds follow from their partners', with no LP.
    wanted[loop.lone_pairs.followers(loop.relaxation.box.upper)] = False
    limits = effort, loop.budget, cutoff, loop.settings.thread_count
    request = Request(loop.relaxation, loop.solution, wanted, *limits)
    smaller = tighten(request, loop.statistics)
    if not loop.out_of_time:
        loop.move_to(smaller)
        loop.solve_with_squares()


def _for_its_size(loop: CutLoop, seconds: float) -> float:
    return seconds * min(len(loop.relaxation.lp.rows) / THOROUGH_ROWS, 1.0)


def look_harder(loop: CutLoop, best: PointPool, seconds: float) -> None:
    """A thorough search for points."""
    if loop.solution is None:
        with suppress(Conflict):
            loop.solve()
    loop.look_for_points(best, 0, _for_its_size(loop, seconds))


def close_in(loop: CutLoop, best: PointPool) -> None:
    """Shrink the box, and improve the point, while that pays."""
    loop.look_for_points(best, SHORT_SEARCH)
    for _ in range(FIRST_POINT_SEARCHES):
        before, bound = best.value, max(loop.bound, loop.settings.known_bound)
        if before - bound > POOR_GAP * max(abs(bound), abs(before)) or before == math.inf:
            look_harder(loop, best, THOROUGH_SECONDS)
            if best.value == before < math.inf and len(loop.program.products) < LARGE:
                break
    if best.point is None:
        return
    try:
        _shrink_while_it_pays(loop, best)
    except Conflict:  # With a cutoff, that means only that nothing beats the point.
        loop.bound = max(loop.bound, best.value)


def _shrink_while_it_pays(loop: CutLoop, best: PointPool) -> None:
    slow_passes = 0
    for _ in range(MAX_PASSES):
        if loop.solution is None or not loop.may_go_on or loop.bound >= best.enough:
            return
        gap, began = best.value - loop.bound, loop.budget.spent
        shrink(loop, best.value, TIGHTENING)
        loop.run_until_stalled(best.value, STALL_SHARE, thorough=True, enough=best.enough)
        loop.look_for_points(best, 0)
        is_ahead = loop.bound > loop.settings.known_bound
        goal = (1.0 - (LEAST_SHARE if is_ahead else LEAST_SHARE_BEHIND)) * gap
        if best.value - loop.bound > goal and is_ahead and not slow_passes:
            if best.value - loop.bound > WIDE_GAP * abs(best.value):
                look_harder(loop, best, THOROUGH_SECONDS)
            else:
                loop.look_for_points(best, LONG_SEARCH)
        slow_passes = slow_passes + 1 if best.value - loop.bound > goal else 0
        is_dear = loop.budget.spent - began > DEAR_SECONDS + _for_its_size(loop, THOROUGH_SECONDS)
        if slow_passes == (MAX_SLOW_PASSES if is_ahead and not is_dear else 1):
            return
