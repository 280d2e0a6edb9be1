"""Branch and bound in which the semidefinite relaxation bounds each node, in place of an LP."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.propagation.fbbt import Conflict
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
from pyomo_bilincut.search.pieces import Piece, dealt
from pyomo_bilincut.search.queue import Queue
from pyomo_bilincut.search.worker import Worker
from pyomo_bilincut.separation.semidefinite.plan import Plan

NAME = "semidefinite tree"
# No variable is wanted for OBBT, so only the cheap propagators run.
PROPAGATION = Effort(work=0.0, patience=0)
# The most of the tree's work that goes to the heuristics.
POINTS_SHARE = 0.15
# An iteration cannot be cut short, so the tree ends before a time limit by this share of a solve.
CLOSING_SHARE = 0.3


class SemidefiniteTree:
    # It drops only what cannot beat the incumbent.
    closed_bound = math.inf

    def __init__(
        self, root: Worker, incumbent: Incumbent, plan: Plan, pieces: Sequence[Piece] = ()
    ) -> None:
        """With pieces, it searches only those of the root's box."""
        self._worker = Worker(root.program, root.box, root.parameters, root.statistics)
        self._pseudocosts = Pseudocosts(root.program.size)
        self._best, self._plan, self._whole, self.nodes = incumbent, plan, root.box, 0
        node = root.node()
        node = node._replace(cuts=node.cuts.take(np.zeros(len(node.cuts), bool)), basis=None)
        self._queue = Queue(_nodes_in(node, pieces) if pieces else [node])
        self._work = self._points_work = 0.0
        self._has_time = True

    @property
    def bound(self) -> float:
        """On the points that beat the best."""
        return self._queue.bound

    @property
    def can_grow(self) -> bool:
        node = self._queue.best
        is_open = node is not None and not node.is_leaf and node.bound < self._best.enough
        return is_open and self._has_time

    @property
    def width(self) -> int:
        """The number of nodes that are still to be solved."""
        return self._queue.count_below(self._best.enough)

    @property
    def pieces(self) -> list[Piece]:
        """They hold every point of the tree that beats the best."""
        return list(map(_piece, self._queue.below(self._best.value)))

    def give_away(self, shares: int) -> list[list[Piece]]:
        kept, given = dealt(self._queue.below(self._best.enough), shares)
        closed = [node for node in self._queue.below(math.inf) if node.bound > self._best.enough]
        self._queue = Queue(kept + closed)
        return [list(map(_piece, hand)) for hand in given]

    def grow(self, budget: Budget) -> None:
        """Solve nodes until the budget is spent or none is left. The last may overdraw it."""
        while self.can_grow and not budget.is_spent and (node := self._queue.best):
            own = budget.whole().leaving(CLOSING_SHARE * self._plan.work)
            self._has_time = not own.is_out_of_time
            if self._has_time:
                self._queue.replace_best(self._children(node, own))
                self._work += own.spent

    def _children(self, node: Node, budget: Budget) -> list[Node]:
        worker, best = self._worker, self._best
        self.nodes += 1
        try:
            is_done = self._relax(node, budget)
        except Conflict:
            return []
        if worker.bound < best.value:
            self._look_for_points(budget)
        if budget.is_spent or not is_done or worker.bound >= best.enough:
            return [] if worker.bound > best.value else [worker.node()]
        if (among := fractional(worker)).any() and worker.solution is not None:
            point = worker.box.model_point(worker.solution.point)
            variable = self._pseudocosts.best(point, among)
            return split(worker.node(), variable, point[variable], True)
        return on_a_factor(worker, self._whole)

    def _relax(self, node: Node, budget: Budget) -> bool:
        """Propagate, solve, and learn what the branch has gained. False if it has paused."""
        worker, best, aim = self._worker, self._best, self._best.aim(node.bound)
        nothing, gain = np.zeros(worker.program.size, bool), aim - node.bound
        try:
            box = worker.tightened(node.box, nothing, PROPAGATION, budget, best.cutoff)
            worker.enter(node._replace(box=box), budget)
            is_done = worker.solve_semidefinitely(self._plan, best.enough, aim, budget)
            gain = min(worker.bound - node.bound, gain)
            return is_done
        finally:
            self._pseudocosts.learn(node.branch, gain)

    def _look_for_points(self, budget: Budget) -> None:
        worker, began = self._worker, budget.spent
        if not worker.parameters.for_solve or worker.solution is None:
            return
        is_feasible = not fractional(worker).any()
        is_feasible &= bool((errors(worker, worker.solution.point) <= LEAST_ERROR).all())
        if is_feasible or self._points_work <= POINTS_SHARE * (self._work + began):
            worker.look_for_points(self._best, budget)
            self._points_work += budget.spent - began


def _piece(node: Node) -> Piece:
    return Piece(node.bound, node.box.lower, node.box.upper)


def _nodes_in(root: Node, pieces: Sequence[Piece]) -> Iterator[Node]:
    for bound, lower, upper in pieces:
        lower, upper = np.maximum(lower, root.box.lower), np.minimum(upper, root.box.upper)
        if (lower <= upper).all():
            yield root._replace(bound=max(bound, root.bound), box=root.box.between(lower, upper))
