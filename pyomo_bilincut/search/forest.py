"""What follows the root: the compiled tree, and the costly steps that must earn a share beside it.

The compiled tree solves thousands of plain nodes a second. The costly steps are range reduction at
the root and, where a semidefinite bound has made the root's, a second tree with that bound in each
node. The two sides share the work by the rule of `core.sharing`, and the better bound counts.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.budget import Budget, Work
from pyomo_bilincut.core.sharing import Track, next_engine
from pyomo_bilincut.kernels import warmup
from pyomo_bilincut.search import semidefinite_tree
from pyomo_bilincut.search.incumbent import Incumbent
from pyomo_bilincut.search.open_nodes import OpenNode
from pyomo_bilincut.search.range_reduction import RangeReduction
from pyomo_bilincut.search.root import Root
from pyomo_bilincut.search.semidefinite_tree import SemidefiniteTree

if TYPE_CHECKING:
    from pyomo_bilincut.search.tree import Tree

    AnyTree = Tree | SemidefiniteTree

PLAIN, COSTLY = "tree", "costly steps"
STRONG_BRANCHING = "strong branching"
# The parts that can be switched off.
NAMES = (PLAIN, STRONG_BRANCHING)
# A turn is this share of the work so far, and no shorter than the least.
TURN_SHARE, SHORTEST_TURN = 0.1, 0.03
# Range reduction cannot be cut short, so its first pass waits as if it had had this much work.
REDUCTION_DELAY = 1.0
# Its passes feed each other, and it ends once they are slow. So it has at least this share.
REDUCTION_SHARE = 0.4
# The tree starts afresh once the root's gap is down to this share of what it started from,
RESTART_SHARE = 0.7
# unless its own gap is still smaller than the root's by this factor.
SAFE_LEAD = 2.0
# One factoring of a wider LP could pass a time limit.
MOST_COLUMNS = 20_000
# A turn passes unused while the kernel is being compiled.
WAITING = Work("waiting for the tree", SHORTEST_TURN)


class Forest:
    def __init__(self, root: Root, incumbent: Incumbent, saved: Sequence[OpenNode] = ()) -> None:
        """With the open nodes that an earlier search has saved, its first trees start from them."""
        self._root, self.incumbent, self._saved = root, incumbent, saved
        self._reduction = RangeReduction(root.node, incumbent)
        self._tree: Tree | None = None
        self._subtree: Tree | None = None
        self._semidefinite: SemidefiniteTree | None = None
        self._plan = root.plan_for_nodes
        # On a semidefinite root, its own nodes go first.
        sides = (COSTLY, PLAIN) if self._plan else (PLAIN, COSTLY)
        self._tracks = dict.fromkeys(sides, Track())
        self._earlier_bound = self._first_bound = -math.inf
        self._earlier_nodes = 0

    @property
    def _trees(self) -> list[AnyTree]:
        return [tree for tree in (self._semidefinite, self._tree) if tree is not None]

    @property
    def bound(self) -> float:
        return max([self._earlier_bound, *(tree.bound for tree in self._trees)])

    @property
    def nodes(self) -> int:
        return self._earlier_nodes + sum(tree.nodes for tree in self._trees)

    def tree_to_share(self, shared: AnyTree | None) -> AnyTree | None:
        """The one that is shared now, unless it has been replaced or has fallen far behind."""
        leader = max(self._trees, key=lambda tree: tree.bound, default=None)
        if leader is None or shared is None or shared not in self._trees:
            return leader
        target = self.incumbent.target(leader.bound)
        return leader if SAFE_LEAD * (target - leader.bound) < target - shared.bound else shared

    @property
    def _can_reduce(self) -> bool:
        return not self._root.is_dense and self._reduction.pays(max(self._root.bound, self.bound))

    def _may_grow(self, tree: AnyTree | None, name: str) -> bool:
        return name not in self._root.parameters.disabled if tree is None else tree.can_grow

    @property
    def _has_costly_step(self) -> bool:
        has_tree = bool(self._plan) and self._may_grow(self._semidefinite, semidefinite_tree.NAME)
        return has_tree or self._can_reduce

    @property
    def _fits(self) -> bool:
        return len(self._root.node.program.cost) <= MOST_COLUMNS

    @property
    def _has_plain_step(self) -> bool:
        return self._fits and self._may_grow(self._tree, PLAIN)

    @property
    def can_grow(self) -> bool:
        return self._root.bound > -math.inf and (self._has_plain_step or self._has_costly_step)

    def take_turn(self, budget: Budget, rival_bound: float) -> None:
        spent = sum(track.work for track in self._tracks.values())
        if (side := self._next_side(budget, spent)) is None:
            budget.charge(WAITING)
            return
        turn = budget.part(max(TURN_SHARE * spent, SHORTEST_TURN))
        if side == PLAIN:
            tree = self._current_tree(turn)
            tree.grow(turn)
            bound = max(tree.bound, self._earlier_bound)
        elif self._can_reduce:
            self._reduction.step(turn, rival_bound)
            bound = -math.inf
        else:
            (costly := self._current_semidefinite_tree()).grow(turn)
            bound = costly.bound
        self._tracks[side] = self._tracks[side].after(turn.spent, max(bound, self._root.bound))

    def _next_side(self, budget: Budget, spent: float) -> str | None:
        is_ready = self._has_plain_step and warmup.may_start("tree", budget)
        if not (is_ready and self._has_costly_step):
            return PLAIN if is_ready else COSTLY if self._has_costly_step else None
        tracks, root = dict(self._tracks), self._root
        if not (self._plan or tracks[COSTLY].history):
            tracks[COSTLY] = Track().after(root.work + REDUCTION_DELAY, root.bound)
        if not self._plan and tracks[COSTLY].work < REDUCTION_SHARE * spent:
            return COSTLY
        target = self.incumbent.target(max(self.bound, root.bound))

        def gap_of(bound: float) -> float:
            return max(target - bound, 0.0)

        return next_engine({side: track.standing(gap_of, spent) for side, track in tracks.items()})

    def _current_tree(self, budget: Budget) -> Tree:
        """A new one, if the root has gained much since the old one started."""
        from pyomo_bilincut.search.tree import Tree

        root, tree = self._root, self._tree
        if tree:
            target = self.incumbent.target(root.bound)
            has_gained = target - root.bound < RESTART_SHARE * (target - self._first_bound)
            if not (has_gained and target - root.bound < SAFE_LEAD * (target - tree.bound)):
                if tree.box is not root.node.box:
                    tree.narrow_to(root.node.box)
                return tree
        new, self._first_bound = Tree.under(root.node, self.incumbent, budget), root.bound
        self._replace(tree, new)
        self._tree = new
        return new

    def subtree(self, lower: Floats, upper: Floats, budget: Budget) -> Tree | None:
        """A tree for the heuristics, with one node. Its bound counts for nothing."""
        root = self._root
        is_of_use = self._has_plain_step and root.bound > -math.inf and not root.is_dense
        if not (is_of_use and warmup.may_start("tree", budget)):
            return None
        from pyomo_bilincut.search.tree import Tree

        if self._subtree is None or self._subtree.box is not root.node.box:
            self._subtree = Tree.under(root.node, self.incumbent, budget)
        box, given = root.node.box, len(lower)
        ends = np.append(lower, box.lower[given:]), np.append(upper, box.upper[given:])
        self._subtree.clear()
        self._subtree.add([OpenNode(root.bound, *ends)])
        return self._subtree

    def _current_semidefinite_tree(self) -> SemidefiniteTree:
        """A new one, if the root has caught up with the old."""
        root, tree = self._root, self._semidefinite
        assert self._plan is not None
        if tree is None or root.bound > tree.bound:
            new = SemidefiniteTree.under(root.node, self._plan, self.incumbent)
            self._replace(tree, new)
            self._semidefinite = tree = new
        return tree

    def _replace(self, old: AnyTree | None, new: AnyTree) -> None:
        """Open the new tree's first nodes, and keep what the old one has proved."""
        bound, box = self._root.bound, self._root.node.box
        nodes = (self._saved if old is None else ()) or [OpenNode(bound, box.lower, box.upper)]
        new.add([node._replace(bound=max(node.bound, bound)) for node in nodes])
        if old is not None:
            self._earlier_bound = max(self._earlier_bound, old.bound)
            self._earlier_nodes += old.nodes
