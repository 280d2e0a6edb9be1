"""When the box stops shrinking, split it, and cut and shrink each part on its own.

A box stays large when it holds two good points far apart, and a solver's branching, with only the
root's cuts, is then slow to close the last of the gap. Each node here gets hulls of its own.
"""

from __future__ import annotations

import heapq
import math
import threading
from contextlib import suppress
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from pyomo_bilincut.core.box import Box
from pyomo_bilincut.heuristics.pool import PointPool
from pyomo_bilincut.propagation.fbbt import Conflict, narrowed
from pyomo_bilincut.propagation.request import Effort
from pyomo_bilincut.search.branching import halves
from pyomo_bilincut.search.closing import propagated, shrink
from pyomo_bilincut.search.crew import Crew
from pyomo_bilincut.search.loop import CutLoop
from pyomo_bilincut.search.node import Node

# The cuts in a node have stalled when one round closes less than this share of its gap.
STALL_SHARE = 0.1
# After the first splits, only one in so many looks for points.
POINTS_EVERY = 3
# A node is shrunk again while a pass closes this share of its gap.
GOOD_PASS = 0.2
TIGHTENING = Effort(work=0.5, patience=10)
# The tree pays while each doubling of its splits, from the first count on, closes this share of the
# gap. If not, the solver's cheaper nodes do better.
FIRST_SPLITS, PAYING_SHARE = 8, 0.15
# It also pays with fewer open nodes a split than this. Its least bound may lag, but it will end.
PRUNING_SHARE = 0.8
# A run that closes this share of the gap earns another, even behind the solver, which tails off.
STRONG_SHARE = 0.35


class _Part(NamedTuple):
    parent: Node
    box: Box
    wants_points: bool


class Tree:
    """The open nodes, best bound first. Between runs the loop is back at the root."""

    def __init__(self, loop: CutLoop, best: PointPool) -> None:
        self._loop, self._best, self._order = loop, best, count()
        self._root = loop.node()
        self._open = [(loop.bound, next(self._order), self._root)]
        self._splits, self._next_look, self._last_bound = 0, FIRST_SPLITS, loop.bound
        self.pays, self._is_strong = True, False
        # Two threads must not change the best point at once.
        self._looking = threading.Lock()

    @property
    def bound(self) -> float:
        return min(self._open[0][0] if self._open else math.inf, self._best.value)

    def deserves_a_turn(self, solver_bound: float) -> bool:
        return self.pays and (self.bound >= solver_bound or self._is_pruning or self._is_strong)

    @property
    def _is_pruning(self) -> bool:
        enough = self._best.enough
        return sum(bound < enough for bound, _, _ in self._open) < PRUNING_SHARE * self._splits

    def grow(self, until: float = math.inf) -> None:
        """Split nodes while that pays and time allows, and raise the loop's bound."""
        loop, best, root, before = self._loop, self._best, self._root, self.bound
        settings, loop.settings = loop.settings, replace(loop.settings, on_round=None)
        loop.is_root = False
        with Crew(loop, settings.thread_count) as crew:
            while self.pays and self.bound < best.enough and loop.may_go_on:
                if loop.budget.spent > until:
                    break
                self.pays = self._split(crew)
                if self._splits >= self._next_look:
                    gain, gap = self.bound - self._last_bound, best.value - self._last_bound
                    self.pays &= gain >= PAYING_SHARE * gap or self._is_pruning
                    self._next_look, self._last_bound = 2 * self._splits, self.bound
        self._is_strong = self.bound - before >= STRONG_SHARE * (best.value - before)
        loop.is_root = True
        loop.enter(root, root.cuts.box)
        loop.solution, loop.bound = root.solution, max(root.bound, self.bound)
        if self.bound < best.enough and loop.may_go_on:
            self._shrink_root()
        loop.settings = settings

    def _shrink_root(self) -> None:
        """The solver gets the root's box, which need hold only the nodes that are still open."""
        loop, best, whole = self._loop, self._best, self._root.cuts.box
        boxes = [node.cuts.box for bound, _, node in self._open if bound <= best.value]
        lower = np.min([box.lower for box in boxes] + [best.point], axis=0)
        upper = np.max([box.upper for box in boxes] + [best.point], axis=0)
        if (box := narrowed(whole, lower, upper, loop.program)) is whole:
            return
        with suppress(Conflict):
            loop.move_to(box)
            loop.solve_with_squares()
            loop.run_until_stalled(best.value, STALL_SHARE, True, best.enough)
        if loop.solution is not None:
            self._root = loop.node()

    def _split(self, crew: Crew) -> bool:
        """Split the best node for each thread. False if the very best cannot be split."""
        parts: list[_Part] = []
        for _ in range(crew.size):
            if self.bound >= self._best.enough:
                break
            node = self._open[0][2]
            boxes = halves(node, self._root.cuts.box, self._loop.program.functions)
            if node.is_unfinished:
                boxes = [node.cuts.box]
            if not boxes:
                break
            heapq.heappop(self._open)
            wants_points = self._splits < FIRST_SPLITS or self._splits % POINTS_EVERY == 0
            parts += [_Part(node, box, wants_points) for box in boxes]
            self._splits += 1
        for child in crew.map(self._child, parts):
            if child is not None:
                heapq.heappush(self._open, (child.bound, next(self._order), child))
        return bool(parts)

    def _child(self, loop: CutLoop, part: _Part) -> Node | None:
        """None if the part is proved to hold no point better than the best."""
        try:
            loop.enter(part.parent, propagated(loop, self._best.value, part.box))
            self._cut_and_shrink(loop, part.wants_points)
        except Conflict:
            return None
        return loop.node()

    def _cut_and_shrink(self, loop: CutLoop, wants_points: bool) -> None:
        best, gap = self._best, math.inf
        loop.solve_with_squares()
        while loop.bound < best.enough:
            loop.run_until_stalled(best.value, STALL_SHARE, True, best.enough, rounds=1)
            if gap == math.inf and loop.bound < best.enough and wants_points:
                with self._looking:
                    loop.look_for_points(best, 0)
            gap, before = best.value - loop.bound, gap
            if loop.bound >= best.enough or loop.solution is None or gap > (1 - GOOD_PASS) * before:
                return
            shrink(loop, best.value, TIGHTENING)
