"""When the box stops shrinking, split it, and bound each part on its own.

A box stays large when it holds two good points far apart, and a solver's branching, with only the
root's cuts, is then slow to close the last of the gap. So a node gets hulls of its own, and its box
is shrunk. That waits until its integers are whole: up to there, many plain LPs gain more.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import numpy as np

from pyomo_bilincut.arrays import Bools
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.propagation.fbbt import Conflict, narrowed
from pyomo_bilincut.propagation.request import Effort
from pyomo_bilincut.search.branching import (
    LEAST_ERROR,
    Pseudocosts,
    errors,
    fractional,
    on_a_factor,
    split,
)
from pyomo_bilincut.search.incumbent import Incumbent
from pyomo_bilincut.search.node import Node
from pyomo_bilincut.search.pieces import Piece
from pyomo_bilincut.search.queue import Queue
from pyomo_bilincut.search.worker import Stall, Worker
from pyomo_bilincut.separation.semidefinite.plan import Plan

NAME = "tree"
# The cuts in a node have stalled when one round closes less than this share of its gap.
STALL_SHARE = 0.1
# A node is shrunk again while a pass closes this share of its gap.
GOOD_PASS = 0.2
TIGHTENING = Effort(work=0.3, patience=10)
# The most of the tree's work that goes to points, and to trials of branches with no pseudocost.
SHARES = {"points": 0.15, "trials": 0.5}
# Trials are for the integers that rank this high.
MAX_TRIALS = 8
# The most nodes that another process gets at once.
LARGEST_SHARE = 64


class Tree:
    def __init__(
        self, root: Worker, incumbent: Incumbent, plan: Plan | None, pieces: Sequence[Piece] = ()
    ) -> None:
        """With a plan, the semidefinite relaxation bounds the nodes in place of the LP.

        With pieces, it searches only those of the root's box.
        """
        given = root.program, root.box, root.parameters, root.statistics
        self._worker, self._pseudocosts = (
            Worker(*given, is_root=False),
            Pseudocosts(root.program.size),
        )
        self._best, self._plan, self._whole, self.nodes = incumbent, plan, root.box, 0
        node, kept = root.node(), np.full(len(root.relaxation.pool), not plan)
        if root.solution is not None:
            kept &= root.relaxation.binding_cuts(root.solution)
        # The new LP lacks the rows that this box makes redundant, so the basis does not fit.
        node = node._replace(cuts=node.cuts.take(kept), basis=None)
        self._queue = Queue(_nodes_in(node, pieces) if pieces else [node])
        self._work: defaultdict[str, float] = defaultdict(float)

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

    @property
    def width(self) -> int:
        """The number of nodes that are still to be solved."""
        return self._queue.count_below(self._best.enough)

    @property
    def pieces(self) -> list[Piece]:
        """They hold every point of the tree that beats the best."""
        return list(map(_piece, self._queue.below(self._best.value)))

    def give_away(self, shares: int) -> list[list[Piece]]:
        """Deal the best nodes in turn to itself and to others, so that all get like work."""
        nodes, hands = self._queue.below(self._best.value), shares + 1
        dealt = min(self.width, LARGEST_SHARE * hands)
        given = [list(map(_piece, nodes[hand:dealt:hands])) for hand in range(1, min(hands, dealt))]
        self._queue = Queue(nodes[:dealt:hands] + nodes[dealt:])
        return given

    def solve_next_node(self, budget: Budget) -> None:
        if self.can_grow and (node := self._queue.best):
            with self._counted("nodes", budget):
                self._queue.replace_best(self._children(node, budget))

    def around_open_nodes(self, whole: Box) -> Box:
        """The part of a box that holds them, and the best point."""
        ends = [(node.box.lower, node.box.upper) for node in self._queue.below(self._best.value)]
        ends += [] if self._best.point is None else [(self._best.point, self._best.point)]
        if not ends:
            return whole
        lower, upper = np.array(ends).transpose(1, 0, 2)
        return narrowed(whole, lower.min(axis=0), upper.max(axis=0), self._worker.program)

    @contextmanager
    def _counted(self, task: str, budget: Budget) -> Iterator[None]:
        before = budget.spent
        yield
        self._work[task] += budget.spent - before

    def _is_due(self, task: str, budget: Budget) -> bool:
        return self._work[task] <= SHARES[task] * (self._work["nodes"] + budget.spent)

    def _children(self, node: Node, budget: Budget) -> list[Node]:
        worker, best = self._worker, self._best
        self.nodes += 1
        try:
            is_done = self._solve(node, budget)
        except Conflict:
            return []
        if budget.is_spent or not is_done or worker.bound >= best.enough:
            return [] if worker.bound > best.value else [worker.node()]
        if fractional(worker).any():
            return self._on_an_integer(budget)
        return on_a_factor(worker, self._whole, by_sums=self._plan is not None)

    def _solve(self, node: Node, budget: Budget) -> bool:
        """False if the node is to be taken up again."""
        worker, best = self._worker, self._best
        is_done = self._relax(node, budget)
        if worker.bound < best.enough and not (self._plan or fractional(worker).any()):
            self._cut_and_shrink(budget)
        elif worker.bound < best.value:
            self._look_for_points(budget)
        return is_done

    def _relax(self, node: Node, budget: Budget) -> bool:
        """Propagate, solve, and learn what the branch has gained."""
        worker, best, aim = self._worker, self._best, self._best.aim(node.bound)
        nothing, gain = np.zeros(worker.program.size, bool), aim - node.bound
        try:
            box = worker.tightened(node.box, nothing, TIGHTENING, budget, best.cutoff)
            keeps_rows = not self._plan and node.branch is not None and node.branch.distance > 0
            worker.enter(node._replace(box=box), budget, keeps_rows=keeps_rows)
            is_done = not self._plan or worker.solve_semidefinitely(
                self._plan, best.enough, aim, budget
            )
            if not self._plan:
                worker.solve_with_tangents(budget)
            gain = min(worker.bound - node.bound, gain)
            return is_done
        finally:
            self._pseudocosts.learn(node.branch, gain)

    def _cut_and_shrink(self, budget: Budget) -> None:
        worker, best, gap = self._worker, self._best, math.inf
        if worker.part is not worker.box:
            worker.move_to(worker.part, budget)
            worker.solve_with_tangents(budget)
        aim = best.aim(worker.bound)
        while worker.bound < best.enough:
            worker.cut(Stall(worker.bound, aim, STALL_SHARE, rounds=1), budget, True, best.enough)
            self._look_for_points(budget)
            aim = min(aim, best.value)
            gap, before = aim - worker.bound, gap
            if worker.bound >= best.enough or worker.solution is None or budget.is_spent:
                return
            if fractional(worker).any() or not 0 < gap <= (1 - GOOD_PASS) * before:
                return
            worker.shrink(best.cutoff, TIGHTENING, budget)

    def _look_for_points(self, budget: Budget) -> None:
        worker = self._worker
        if not worker.parameters.for_solve or worker.solution is None:
            return
        is_feasible = not fractional(worker).any()
        is_feasible &= bool((errors(worker, worker.solution.point) <= LEAST_ERROR).all())
        if is_feasible or self._is_due("points", budget):
            with self._counted("points", budget):
                worker.look_for_points(self._best, budget)

    def _on_an_integer(self, budget: Budget) -> list[Node]:
        worker, costs = self._worker, self._pseudocosts
        assert worker.solution is not None
        node, among = worker.node(), fractional(worker)
        point = worker.box.model_point(worker.solution.point)
        for variable in [] if self._plan else costs.ranked(point, among)[:MAX_TRIALS]:
            if not costs.is_known(variable) and self._is_due("trials", budget):
                for child in split(node, variable, point[variable], True):
                    with self._counted("trials", budget), suppress(Conflict):
                        self._relax(child, budget)
        variable = costs.ranked(point, among)[0]
        return split(node, variable, point[variable], True)


def _piece(node: Node) -> Piece:
    return Piece(node.bound, node.box.lower, node.box.upper)


def _nodes_in(root: Node, pieces: Sequence[Piece]) -> Iterator[Node]:
    for bound, lower, upper in pieces:
        lower, upper = np.maximum(lower, root.box.lower), np.minimum(upper, root.box.upper)
        if (lower <= upper).all():
            yield root._replace(bound=max(bound, root.bound), box=root.box.between(lower, upper))
