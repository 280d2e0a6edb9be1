"""What follows the root: the compiled tree, and the costly steps that must earn a share beside it.

The compiled tree solves thousands of plain nodes a second. The costly steps are range reduction at
the root and, where a semidefinite bound has made the root's, a second tree with that bound in each
node. The two sides share the work by the rule of `core.sharing`, and the better bound counts.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from pyomo_bilincut.core.budget import Budget, Work
from pyomo_bilincut.core.sharing import Track, next_engine
from pyomo_bilincut.kernels import warmup
from pyomo_bilincut.search import semidefinite_tree
from pyomo_bilincut.search.incumbent import Incumbent
from pyomo_bilincut.search.pieces import Piece, covering, raised
from pyomo_bilincut.search.range_reduction import RangeReduction
from pyomo_bilincut.search.root import Root
from pyomo_bilincut.search.semidefinite_tree import SemidefiniteTree

if TYPE_CHECKING:
    from pyomo_bilincut.search.tree import Tree

PLAIN, COSTLY = "tree", "costly steps"
# The parts of the compiled tree that can be switched off.
STRONG_BRANCHING, DESCENTS = "strong branching", "descents from nodes"
NAMES = (PLAIN, STRONG_BRANCHING, DESCENTS)
# A turn is this share of the work so far, and no shorter than the least.
TURN_SHARE, SHORTEST_TURN = 0.1, 0.03
# The tree starts afresh once the root's gap is down to this share of what it started from,
RESTART_SHARE = 0.7
# unless its own gap is still smaller than the root's by this factor.
SAFE_LEAD = 2.0
# One factoring of a wider LP could pass a time limit.
MOST_COLUMNS = 20_000
# A turn passes unused while the kernel is being compiled.
WAITING = Work("waiting for the tree", SHORTEST_TURN)


class Forest:
    def __init__(self, root: Root, incumbent: Incumbent, pieces: Sequence[Piece] = ()) -> None:
        """With pieces, it searches only those of the root's box."""
        self._root, self._best, self._pieces = root, incumbent, pieces
        self._reduction = RangeReduction(root.worker, incumbent)
        self._tree: Tree | None = None
        self._semidefinite: SemidefiniteTree | None = None
        self._plan = root.plan_for_nodes
        # On a semidefinite root, its own nodes go first.
        sides = (COSTLY, PLAIN) if self._plan else (PLAIN, COSTLY)
        self._tracks = dict.fromkeys(sides, Track())
        self._earlier_bound = min((piece.bound for piece in pieces), default=-math.inf)
        self._earlier_nodes, self._has_given = 0, False

    @property
    def _trees(self) -> list[Tree | SemidefiniteTree]:
        return [tree for tree in (self._tree, self._semidefinite) if tree is not None]

    @property
    def bound(self) -> float:
        return max([self._earlier_bound, *(tree.bound for tree in self._trees)])

    @property
    def nodes(self) -> int:
        return self._earlier_nodes + sum(tree.nodes for tree in self._trees)

    @property
    def _leader(self) -> Tree | SemidefiniteTree | None:
        return max(self._trees, key=lambda tree: tree.bound, default=None)

    @property
    def open_nodes(self) -> int:
        return self._leader.width if self._leader else len(self._pieces)

    @property
    def _can_reduce(self) -> bool:
        is_whole = not (self._pieces or self._has_given or self._root.is_dense)
        return is_whole and self._reduction.pays(max(self._root.bound, self.bound))

    def _may_grow(self, tree: Tree | SemidefiniteTree | None, name: str) -> bool:
        is_wanted = name not in self._root.parameters.disabled and not self._has_given
        return is_wanted if tree is None else tree.can_grow

    @property
    def _has_costly_step(self) -> bool:
        has_tree = bool(self._plan) and self._may_grow(self._semidefinite, semidefinite_tree.NAME)
        return has_tree or self._can_reduce

    @property
    def _fits(self) -> bool:
        return len(self._root.worker.program.cost) <= MOST_COLUMNS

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
        tracks, aim = self._tracks, self._best.aim(max(self.bound, self._root.bound))
        standings = {
            side: track.standing(lambda bound: max(aim - bound, 0.0), spent)
            for side, track in tracks.items()
        }
        plain, costly = standings[PLAIN], standings[COSTLY]
        # A smaller root serves the tree too, so it counts as the tree's equal while it pays.
        if self._can_reduce and self._reduction.has_paid:
            costly = plain._replace(work=costly.work)
        # A costly step cannot be cut short, so it waits until it is affordable.
        if not self._plan:
            costly = costly._replace(work=costly.work + self._root.work)
        return next_engine(standings | {COSTLY: costly})

    def _current_tree(self, budget: Budget) -> Tree:
        from pyomo_bilincut.search.tree import Tree

        root, tree = self._root, self._tree
        if tree and not (self._pieces or self._has_given):
            aim = self._best.aim(root.bound)
            has_gained = aim - root.bound < RESTART_SHARE * (aim - tree.first_bound)
            if has_gained and aim - root.bound < SAFE_LEAD * (aim - tree.bound):
                self._earlier_bound, self._tree = max(self._earlier_bound, tree.bound), None
                self._earlier_nodes += tree.nodes
            elif tree.box is not root.worker.box:
                tree.narrow_to(root.worker.box)
        self._tree = self._tree or Tree(root.worker, self._best, budget, self._pieces)
        return self._tree

    def _current_semidefinite_tree(self) -> SemidefiniteTree:
        """A new one, if the root has caught up with the old."""
        root, tree = self._root, self._semidefinite
        assert self._plan is not None
        if tree and root.bound > tree.bound and not (self._pieces or self._has_given):
            self._earlier_nodes, tree = self._earlier_nodes + tree.nodes, None
        self._semidefinite = tree or SemidefiniteTree(
            root.worker, self._best, self._plan, self._pieces
        )
        return self._semidefinite

    def divided(self, count: int, budget: Budget) -> list[Piece]:
        """The root's box in about so many, by the first branches of a new tree."""
        if not (self._fits and warmup.may_start("tree", budget)):
            return []
        from pyomo_bilincut.search.tree import Tree

        fresh = Tree(self._root.worker, self._best, budget)
        fresh.widen(count, budget)
        self._earlier_nodes += fresh.nodes
        return fresh.pieces if fresh.closed_bound >= self._best.value else []

    def pieces(self, most: int, bound: float) -> list[Piece]:
        """About so many, which hold every point that beats the best. `bound` holds for all."""
        box, tree = self._root.worker.box, self._leader
        if tree is None or not (self._pieces or self._has_given or tree.bound >= self._root.bound):
            return raised(self._pieces, bound) or [Piece(bound, box.lower, box.upper)]
        pieces = covering(tree.pieces, most)
        # What was pruned within the gap is still there for a call that wants a smaller one.
        if tree.closed_bound < self._best.value:
            pieces.append(Piece(tree.closed_bound, box.lower, box.upper))
        return raised(pieces, bound)

    def give_away(self, shares: int) -> list[list[Piece]]:
        """From the leading tree. The other is dropped, since it would search what others have."""
        if (leader := self._leader) is None:
            return []
        self._earlier_bound, self._has_given = self.bound, True
        self._earlier_nodes = self.nodes - leader.nodes
        if leader is self._tree:
            self._semidefinite = None
        else:
            self._tree = None
        return leader.give_away(shares)
