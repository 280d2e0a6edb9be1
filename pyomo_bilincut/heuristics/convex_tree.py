"""Branching on the integers of a convex model, with a local solve and its proof at each node.

It serves models whose parts are not convex, such as `x**2/y`. On those, envelopes leave a gap that
the formula itself does not have.
"""

from __future__ import annotations

import heapq
import math
from dataclasses import dataclass, field

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.budget import Budget, Work
from pyomo_bilincut.core.tolerances import INTEGRALITY_TOLERANCE
from pyomo_bilincut.heuristics.interior_point import Strategy
from pyomo_bilincut.heuristics.local_problem import Bounds
from pyomo_bilincut.heuristics.local_solves import bound_at, lone_trial
from pyomo_bilincut.heuristics.resumable import Resumable
from pyomo_bilincut.model.nonlinear import NonlinearProgram
from pyomo_bilincut.relaxation.lp import own_highs_threads

NODE = Work("tree", 2e-3)
# A node that takes more iterations is most likely infeasible.
BRIEF = Strategy(iterations=60)


@dataclass(order=True)
class _Branch:
    bound: float
    box: Bounds = field(compare=False)
    start: Floats = field(compare=False)
    # The side and the variable of the last branch, and how far that moved it.
    step: tuple[int, int, float] = field(compare=False, default=(0, 0, 0.0))


class ConvexTree:
    def __init__(self, program: NonlinearProgram, gap: float, bound: float) -> None:
        with np.errstate(all="ignore"):
            self._trial = trial = lone_trial(program, np.nan_to_num(program.start), 0, Budget())
        problem, self._gap, self.pool = trial.problem, gap, trial.context.pool
        self._open = [_Branch(bound, (problem.lower, problem.upper), trial.base)]
        # The least bound of the nodes that were left, and of the one that is being solved.
        self._left = self._current = self._cutoff = math.inf
        # For each side of each variable: the gains per unit so far, and their number.
        self._gains, self._counts = np.zeros((2, 2, program.size))
        self._steps = self._run()

    @property
    def bound(self) -> float:
        return min(self._left, self._current, self._open[0].bound if self._open else math.inf)

    def go_on(self, cutoff: float, budget: Budget) -> bool:
        """Given the best value so far. Returns whether there is more to do."""
        self._cutoff = cutoff
        self._trial.allowance.renew(budget)
        with own_highs_threads(), np.errstate(all="ignore"):
            return next(self._steps, True) is None

    def _is_settled(self, bound: float) -> bool:
        best = min(self._cutoff, self.pool.value)
        return best < math.inf and best - bound <= self._gap * min(abs(best), abs(bound))

    def _run(self) -> Resumable[None]:
        while self._open and not self._is_settled(self._open[0].bound):
            (yield from self._trial.allowance.wait()).charge(NODE)
            node = heapq.heappop(self._open)
            self._current = node.bound
            yield from self._solve(node)
            self._current = math.inf

    def _solve(self, node: _Branch) -> Resumable[None]:
        trial, integer = self._trial, self._trial.problem.program.integer
        trial.iterates.clear()
        side, variable, distance = node.step
        end = yield from trial.converged(node.start, BRIEF, node.box)
        if end is None:
            return
        point, bound = end.point, max(node.bound, bound_at(trial, end))
        if distance and not self._is_settled(bound):
            self._gains[side, variable] += (bound - node.bound) / distance
            self._counts[side, variable] += 1
        is_free, below = integer & (node.box[0] < node.box[1]), point % 1.0
        is_whole = (np.minimum(below, 1 - below)[is_free] < INTEGRALITY_TOLERANCE).all()
        if is_whole and not self._is_settled(bound):
            self.pool.offer((yield from trial.solved(point, BRIEF)))
        if self._is_settled(bound) or not is_free.any():
            self._left = min(self._left, bound)
            return
        usual = self._gains.sum() / self._counts.sum() if self._gains.any() else 1.0
        moves = np.array([below, 1 - below])
        scores = (moves * (self._gains + usual / 4) / (self._counts + 1 / 4)).prod(axis=0)
        at = int(np.where(is_free, scores, -1.0).argmax())
        split = min(math.floor(point[at]), node.box[1][at] - 1)
        for side in 0, 1:
            lower, upper = np.array(node.box)
            (upper, lower)[side][at] = split + side
            step = side, at, max(float(moves[side, at]), INTEGRALITY_TOLERANCE)
            heapq.heappush(self._open, _Branch(bound, (lower, upper), point, step))
