"""Before a solve: find a good point, and shrink the box to the points that are no worse.

The two feed each other. A smaller box has tighter envelopes and hulls, and with those and the
point's value as a cutoff, the LP proves a smaller box again.
"""

from __future__ import annotations

import math
import os
import time
from contextlib import suppress

from pyomo_bilincut.arrays import Bools, Floats
from pyomo_bilincut.relaxation.local_search import LocalSearch
from pyomo_bilincut.relaxation.loop import CutLoop
from pyomo_bilincut.relaxation.propagation import Conflict, propagate
from pyomo_bilincut.relaxation.tightening import tighten

# The cutoff is this far above the point's value, relative, so that the point stays well inside.
CUTOFF_MARGIN = 1e-6
# Rounds have stalled when they close less than this share of the gap.
STALL_SHARE = float(os.environ.get("CSTALL", 0.1))
# A pass that closes less than this share of the gap is the last: branching is then cheaper.
LEAST_PASS_SHARE = float(os.environ.get("PASS", 0.1))
MAX_PASSES = int(os.environ.get("PASSES", 30))
WORK_PER_PASS = float(os.environ.get("WORK", 2e7))


class _Incumbent:
    def __init__(self, loop: CutLoop) -> None:
        self._loop, program = loop, loop.program
        self.point: Floats | None = None
        self.value = math.inf
        # With integers the solver's own heuristics do better.
        self._search = None if program.integer.any() else LocalSearch(program, loop.first_box)
        self._offer(loop.settings.incumbent)

    def _offer(self, point: Floats | None) -> None:
        program = self._loop.program
        if point is not None:
            value = float(program.cost @ program.columns_at(point) + program.offset)
            if value < self.value:
                self.point, self.value = point, value

    def search_from_relaxation(self) -> None:
        loop = self._loop
        if self._search is not None and loop.solution is not None:
            start = loop.relaxation.box.model_point(loop.solution.point)
            self._offer(self._search.descend(start, loop.deadline))

    @property
    def cutoff(self) -> float:
        return self.value + CUTOFF_MARGIN * abs(self.value) + CUTOFF_MARGIN**1.5

    @property
    def gap(self) -> float:
        return self.value - self._loop.bound


def close_in(loop: CutLoop, wanted: Bools) -> Floats | None:
    """Shrink the bounds of the `wanted` variables while that pays. Returns the best point."""
    best = _Incumbent(loop)
    best.search_from_relaxation()
    if best.point is None:
        return None
    # With a cutoff, a conflict means only that nothing beats the point. The solver confirms that.
    with suppress(Conflict):
        for _ in range(MAX_PASSES):
            gap, box = best.gap, loop.relaxation.box
            if os.environ.get("P"):
                print(
                    "pass",
                    round(time.perf_counter() - loop._started, 2),
                    loop.bound,
                    best.value,
                    f"gap {gap / abs(best.value):.2e}",
                    box.scale.mean(),
                    loop.rounds,
                    loop.relaxation.lp.work,
                )
            if (
                loop.solution is None
                or not loop.may_go_on
                or gap <= loop.settings.gap * abs(best.value)
            ):
                break
            loop.relaxation.set_cutoff(best.cutoff)
            smaller = tighten(
                loop.relaxation, wanted, loop.solution.point, WORK_PER_PASS, loop.deadline
            )
            loop.relaxation.set_cutoff(math.inf)
            loop.move_to(propagate(loop.program, smaller, loop.deadline))
            loop.solve_with_squares()
            loop.run_until_stalled(best.value, STALL_SHARE, with_pairs=True)
            best.search_from_relaxation()
            if best.gap > (1.0 - LEAST_PASS_SHARE) * gap:
                break
    return best.point
