"""Shrink the root's box to the points that are no worse than the best, and cut again.

The two feed each other. A smaller box has tighter envelopes and hulls, and with those and the
point's value as a cutoff, the LP proves a smaller box again.
"""

from __future__ import annotations

import math

from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.propagation.request import Effort
from pyomo_bilincut.search.incumbent import Incumbent
from pyomo_bilincut.search.node_relaxation import NodeRelaxation, Stall

NAME = "range reduction"
TIGHTENING = Effort(work=1.0, patience=40)
# Rounds have stalled when they close less than this share of the gap.
STALL_SHARE = 0.08
# A pass is slow if it closes less than this share of the gap, or the larger share while a rival
# has the better bound. Some slow passes in a row are the last, and one is if it took this work.
LEAST_SHARE, LEAST_SHARE_BEHIND, MAX_SLOW_PASSES, DEAR_WORK = 0.08, 0.15, 2, 0.6
# A slow pass may be for want of a better point. So many starts in a row may fail to find one.
PATIENCE = 10
# A point that closes this share of the gap is worth further passes.
MUCH_BETTER = 0.2


class RangeReduction:
    def __init__(self, node: NodeRelaxation, incumbent: Incumbent) -> None:
        self._node, self._best = node, incumbent
        # The best value when the passes last ended.
        self._ended_at: float | None = None
        self._slow_passes = 0
        # Of the pass under way.
        self._stall: Stall | None = None
        self._gap = self._work = self._target = 0.0

    def pays(self, bound: float) -> bool:
        """`bound` is the best one known."""
        parameters, value = self._node.parameters, self._best.value
        if NAME in parameters.disabled or not (parameters.tighten_bounds and self._node.may_cut):
            return False
        if self._ended_at is None:
            return True
        return value < math.inf and value - bound < (1 - MUCH_BETTER) * (self._ended_at - bound)

    def step(self, budget: Budget, rival_bound: float) -> None:
        """Take one pass, or as much of it as the budget allows."""
        node, best, began = self._node, self._best, budget.spent
        if self._stall is None:
            self._target, self._ended_at, self._work = best.target(node.bound), None, 0.0
            self._gap = self._target - node.bound
            node.run_obbt(best.cutoff, TIGHTENING, budget.whole())
            self._stall = Stall(node.bound, self._target, STALL_SHARE)
        has_stalled = node.cut(self._stall, budget, thorough=True, pruning_bound=best.pruning_bound)
        self._work += budget.spent - began
        if has_stalled:
            self._stall = None
            self._judge(budget.whole(), node.bound > rival_bound)

    def _judge(self, budget: Budget, is_ahead: bool) -> None:
        node, best = self._node, self._best
        goal = (1.0 - (LEAST_SHARE if is_ahead else LEAST_SHARE_BEHIND)) * self._gap

        def is_slow() -> bool:
            return not min(self._target, best.value) - node.bound < goal

        if node.parameters.for_solve:
            patience = PATIENCE if is_slow() and is_ahead and not self._slow_passes else 0
            node.look_for_points(best, budget, patience)
        self._slow_passes = self._slow_passes + 1 if is_slow() else 0
        if self._slow_passes >= (MAX_SLOW_PASSES if is_ahead and self._work < DEAR_WORK else 1):
            self._ended_at, self._slow_passes = best.value, 0
