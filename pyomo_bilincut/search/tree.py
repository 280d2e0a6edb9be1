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
from pyomo_bilincut.search.branching import Brancher
from pyomo_bilincut.search.incumbent import Incumbent
from pyomo_bilincut.search.node import Node
from pyomo_bilincut.search.queue import Queue
from pyomo_bilincut.search.worker import Stall, Worker

NAME = "tree"
# The cuts in a node have stalled when one round closes less than this share of its gap.
STALL_SHARE = 0.1
# After the first nodes, only one in so many looks for points.
FIRST_NODES, POINTS_EVERY = 16, 3
# A node is shrunk again while a pass closes this share of its gap.
GOOD_PASS = 0.2
TIGHTENING = Effort(work=0.5, patience=10)


class Tree:
    def __init__(self, root: Worker, incumbent: Incumbent) -> None:
        self._worker = Worker(
            root.program, root.box, root.parameters, root.statistics, is_root=False
        )
        self._best, self._brancher = incumbent, Brancher(root.box)
        # The new LP lacks the rows that this box makes redundant, so the basis does not fit.
        self._queue = Queue(root.node()._replace(basis=None))
        self.nodes = 0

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
            self._solve(node, budget)
        except Conflict:
            self._brancher.learn(node.branch, best.aim(node.bound) - node.bound)
            return []
        self._brancher.learn(node.branch, min(worker.bound, best.value) - node.bound)
        if budget.is_spent or worker.bound >= best.enough:
            return [] if worker.bound > best.value else [worker.node()]
        children = self._brancher.children(worker)
        if children[0].is_leaf and worker.parameters.for_solve:
            worker.look_for_points(best, budget)
        return children

    def _solve(self, node: Node, budget: Budget) -> None:
        worker, best, gap = self._worker, self._best, math.inf
        nothing = np.zeros(worker.program.size, bool)
        box = worker.tightened(node.box, nothing, TIGHTENING, budget, best.cutoff)
        worker.enter(node._replace(box=box), budget)
        worker.solve_with_tangents(budget)
        aim = best.aim(worker.bound)
        wants_points = self.nodes <= FIRST_NODES or self.nodes % POINTS_EVERY == 0
        while worker.bound < best.enough:
            worker.cut(Stall(worker.bound, aim, STALL_SHARE, rounds=1), budget, True, best.enough)
            if gap == math.inf and wants_points and worker.parameters.for_solve:
                worker.look_for_points(best, budget)
            aim = min(aim, best.value)
            gap, before = aim - worker.bound, gap
            if worker.bound >= best.enough or worker.solution is None or budget.is_spent:
                return
            if not 0 < gap <= (1 - GOOD_PASS) * before:
                return
            worker.shrink(best.cutoff, TIGHTENING, budget)
