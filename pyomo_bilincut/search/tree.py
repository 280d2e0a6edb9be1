"""When the box stops shrinking, split it, and cut and shrink each part on its own.

A box stays large when it holds two good points far apart, and a solver's branching, with only the
root's cuts, is then slow to close the last of the gap. Each node here gets hulls of its own.
"""

from __future__ import annotations

import math

import numpy as np

from pyomo_bilincut.arrays import Bools
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.propagation.fbbt import Conflict, narrowed
from pyomo_bilincut.propagation.request import Effort
from pyomo_bilincut.search.branching import Brancher, is_solved
from pyomo_bilincut.search.incumbent import Incumbent
from pyomo_bilincut.search.node import Node
from pyomo_bilincut.search.queue import Queue
from pyomo_bilincut.search.worker import Stall, Worker
from pyomo_bilincut.separation.semidefinite.plan import Plan

NAME = "tree"
# The cuts in a node have stalled when one round closes less than this share of its gap.
STALL_SHARE = 0.1
# The search for points in nodes gets this share of the work.
POINTS_SHARE = 0.15
# A node is shrunk again while a pass closes this share of its gap.
GOOD_PASS = 0.2
TIGHTENING = Effort(work=0.5, patience=10)


class Tree:
    def __init__(self, root: Worker, incumbent: Incumbent, plan: Plan | None) -> None:
        """With a plan, the semidefinite relaxation bounds the nodes in place of the LP."""
        self._worker = Worker(
            root.program, root.box, root.parameters, root.statistics, is_root=False
        )
        self._best, self._brancher = incumbent, Brancher(root.box)
        # The new LP lacks the rows that this box makes redundant, so the basis does not fit.
        node = root.node()._replace(basis=None)
        self._queue = Queue(node._replace(cuts=node.cuts.take(np.full(len(node.cuts), not plan))))
        self._plan, self.nodes = plan, 0
        # All the work so far, and that on points.
        self._work = self._work_on_points = 0.0

    @property
    def bound(self) -> float:
        """On the points that beat the best."""
        return self._queue.bound

    @property
    def can_grow(self) -> bool:
        node = self._queue.best
        return node is not None and not node.is_leaf and node.bound < self._best.enough

    @property
    def relied(self) -> Bools:
        return self._worker.relaxation.relied

    def solve_next_node(self, budget: Budget) -> None:
        if self.can_grow and (node := self._queue.best):
            self._queue.replace_best(self._children(node, budget))
            self._work += budget.spent

    def around_open_nodes(self, whole: Box) -> Box:
        """The part of a box that holds them, and the best point."""
        ends = [(node.box.lower, node.box.upper) for node in self._queue.below(self._best.value)]
        ends += [] if self._best.point is None else [(self._best.point, self._best.point)]
        if not ends:
            return whole
        lower, upper = np.array(ends).transpose(1, 0, 2)
        return narrowed(whole, lower.min(axis=0), upper.max(axis=0), self._worker.program)

    def _children(self, node: Node, budget: Budget) -> list[Node]:
        worker, best = self._worker, self._best
        self.nodes += 1
        try:
            is_done = self._solve(node, budget)
        except Conflict:
            self._brancher.learn(node.branch, best.aim(node.bound) - node.bound)
            return []
        self._brancher.learn(node.branch, min(worker.bound, best.value) - node.bound)
        if budget.is_spent or not is_done or worker.bound >= best.enough:
            return [] if worker.bound > best.value else [worker.node()]
        return self._brancher.children(worker)

    def _look_for_points(self, budget: Budget) -> None:
        worker, before = self._worker, budget.spent
        if worker.parameters.for_solve and worker.solution is not None:
            is_due = self._work_on_points <= POINTS_SHARE * self._work or is_solved(worker)
            if is_due:
                worker.look_for_points(self._best, budget)
        self._work_on_points += budget.spent - before

    def _solve(self, node: Node, budget: Budget) -> bool:
        """False if the node is to be taken up again."""
        worker, best, gap = self._worker, self._best, math.inf
        nothing = np.zeros(worker.program.size, bool)
        box = worker.tightened(node.box, nothing, TIGHTENING, budget, best.cutoff)
        worker.enter(node._replace(box=box), budget)
        if self._plan:
            is_done = worker.solve_semidefinitely(
                self._plan, best.enough, best.aim(node.bound), budget
            )
            self._look_for_points(budget)
            return is_done
        worker.solve_with_tangents(budget)
        aim = best.aim(worker.bound)
        while worker.bound < best.enough:
            worker.cut(Stall(worker.bound, aim, STALL_SHARE, rounds=1), budget, True, best.enough)
            self._look_for_points(budget)
            aim = min(aim, best.value)
            gap, before = aim - worker.bound, gap
            if worker.bound >= best.enough or worker.solution is None or budget.is_spent:
                break
            if not 0 < gap <= (1 - GOOD_PASS) * before:
                break
            worker.shrink(best.cutoff, TIGHTENING, budget)
        return True
