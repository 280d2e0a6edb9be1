"""Branch and bound in which the semidefinite relaxation bounds each node, in place of an LP."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.parameters import Parameters
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.statistics import Statistics
from pyomo_bilincut.propagation.fbbt import Infeasible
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
from pyomo_bilincut.search.node import RelaxedNode
from pyomo_bilincut.search.node_relaxation import NodeRelaxation
from pyomo_bilincut.search.open_nodes import OpenNode, dealt
from pyomo_bilincut.search.queue import Queue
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
        self,
        program: QuadraticProgram,
        root: RelaxedNode,
        plan: Plan,
        parameters: Parameters,
        statistics: Statistics,
        incumbent: Incumbent,
    ) -> None:
        """It starts with no open node."""
        self._relaxed = NodeRelaxation(program, root.box, parameters, statistics)
        self._pseudocosts, self._queue = Pseudocosts(program.size), Queue([])
        self._root, self._best, self._plan, self.nodes = root, incumbent, plan, 0
        # That of the nodes that other processes search for it.
        self.lent_bound = math.inf
        self._work = self._points_work = 0.0
        self._has_time = True

    @classmethod
    def under(cls, root: NodeRelaxation, plan: Plan, incumbent: Incumbent) -> SemidefiniteTree:
        """One on the root's box, without its cuts."""
        node = root.saved()
        node = node._replace(cuts=node.cuts.take(np.zeros(len(node.cuts), bool)), basis=None)
        return cls(root.program, node, plan, root.parameters, root.statistics, incumbent)

    @property
    def copier(self) -> Callable[[Incumbent], SemidefiniteTree]:
        """It pickles, and makes a tree that can take this one's nodes."""
        program, parameters = self._relaxed.program.without_names(), self._relaxed.parameters
        return partial(SemidefiniteTree, program, self._root, self._plan, parameters, Statistics())

    def add(self, nodes: Sequence[OpenNode]) -> None:
        """Open them, as far as they lie in its box."""
        root, added = self._root, []
        for bound, lower, upper, restart in nodes:
            lower, upper = np.maximum(lower, root.box.lower), np.minimum(upper, root.box.upper)
            if (lower <= upper).all():
                box = root.box.between(lower, upper)
                added.append(root._replace(bound=bound, box=box, restart=restart or root.restart))
        self._queue = Queue(self._queue.below(math.inf) + added)

    @property
    def own_bound(self) -> float:
        """On the points that beat the best."""
        return self._queue.bound

    @property
    def bound(self) -> float:
        return min(self.own_bound, self.lent_bound)

    @property
    def can_grow(self) -> bool:
        node = self._queue.best
        is_open = node is not None and not node.is_leaf and node.bound < self._best.pruning_bound
        return is_open and self._has_time

    @property
    def width(self) -> int:
        """The number of nodes that are still to be solved."""
        return self._queue.count_below(self._best.pruning_bound)

    @property
    def open_nodes(self) -> list[OpenNode]:
        """With the lent ones, they hold every point of the tree that beats the best."""
        return list(map(_as_open_node, self._queue.below(self._best.value)))

    def give_away(self, shares: int) -> list[list[OpenNode]]:
        kept, given = dealt(self._queue.below(self._best.pruning_bound), shares)
        closed = [
            node for node in self._queue.below(math.inf) if node.bound > self._best.pruning_bound
        ]
        self._queue = Queue(kept + closed)
        return [list(map(_as_open_node, hand)) for hand in given]

    def grow(self, budget: Budget) -> None:
        """Solve nodes until the budget is spent or none is left. The last may overdraw it."""
        while self.can_grow and not budget.is_spent and (node := self._queue.best):
            own = budget.whole().leaving(CLOSING_SHARE * self._plan.work)
            self._has_time = not own.is_out_of_time
            if self._has_time:
                self._queue.replace_best(self._children(node, own))
                self._work += own.spent

    def _children(self, node: RelaxedNode, budget: Budget) -> list[RelaxedNode]:
        relaxed, best = self._relaxed, self._best
        self.nodes += 1
        try:
            is_done = self._relax(node, budget)
        except Infeasible:
            return []
        if relaxed.bound < best.value:
            self._look_for_points(budget)
        if budget.is_spent or not is_done or relaxed.bound >= best.pruning_bound:
            return [] if relaxed.bound > best.value else [relaxed.saved()]
        if (among := fractional(relaxed)).any() and relaxed.solution is not None:
            point = relaxed.box.model_point(relaxed.solution.point)
            variable = self._pseudocosts.best(point, among)
            return split(relaxed.saved(), variable, point[variable], True)
        return on_a_factor(relaxed, self._root.box)

    def _relax(self, node: RelaxedNode, budget: Budget) -> bool:
        """Propagate, solve, and learn what the branch has gained. False if it has paused."""
        relaxed, best, target = self._relaxed, self._best, self._best.target(node.bound)
        nothing, gain = np.zeros(relaxed.program.size, bool), target - node.bound
        try:
            box = relaxed.tightened(node.box, nothing, PROPAGATION, budget, best.cutoff)
            relaxed.enter(node._replace(box=box), budget)
            is_done = relaxed.solve_semidefinitely(self._plan, best.pruning_bound, target, budget)
            gain = min(relaxed.bound - node.bound, gain)
            return is_done
        finally:
            self._pseudocosts.learn(node.branch, gain)

    def _look_for_points(self, budget: Budget) -> None:
        relaxed, began = self._relaxed, budget.spent
        if not relaxed.parameters.for_solve or relaxed.solution is None:
            return
        is_feasible = not fractional(relaxed).any()
        is_feasible &= bool((errors(relaxed, relaxed.solution.point) <= LEAST_ERROR).all())
        if is_feasible or self._points_work <= POINTS_SHARE * (self._work + began):
            relaxed.look_for_points(self._best, budget)
            self._points_work += budget.spent - began


def _as_open_node(node: RelaxedNode) -> OpenNode:
    return OpenNode(node.bound, node.box.lower, node.box.upper, node.restart)
