"""Who holds which open nodes of one tree. It does no work, and reads no clock.

A holder is hungry if it has no nodes, or if its bound is well ahead of another's. That other then
gives away a share of its best nodes. So all search at about the same bound, as one best-first
search would. The tree's bound is the least over all holders and waiting subproblems.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from statistics import median_low

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.search.open_nodes import OpenNode, least_bound
from pyomo_bilincut.solving.concurrent.tree_worker import TreeStatus, TreeTask

# The number of the calling process, which holds the tree itself.
HOME = 0
# A holder is well ahead by this share of the other's gap.
IMBALANCE = 0.1


@dataclass
class Holding:
    bound: float = math.inf
    width: int = 0
    # These hold its open nodes, and are searched again if it is lost.
    cover: list[OpenNode] = field(default_factory=list)
    # The shares that it has been asked for, and has yet to give.
    asked: int = 0


class NodePool:
    def __init__(self, setup: bytes) -> None:
        """`setup` is for the first task of each worker."""
        self._setup = setup
        # The coordinator keeps these up to date. Gaps are measured to the target.
        self.incumbent: Floats | None = None
        self.target = math.inf
        # On all that the holders have closed.
        self.closed_bound = math.inf
        self._holdings: dict[int, Holding] = {}
        self._waiting: list[list[OpenNode]] = []

    @property
    def _away(self) -> list[Holding]:
        return [holding for worker, holding in self._holdings.items() if worker != HOME]

    @property
    def lent_bound(self) -> float:
        """On all that is not at home."""
        bounds = *(holding.bound for holding in self._away), *map(least_bound, self._waiting)
        return min([self.closed_bound, *bounds])

    @property
    def lent_nodes(self) -> list[list[OpenNode]]:
        """They hold all that is open, and not at home."""
        return [*(_raised(holding) for holding in self._away if holding.cover), *self._waiting]

    def task_for(self, worker: int) -> TreeTask | None:
        """None if it has to wait."""
        if (own := self._holdings.get(worker)) is None:
            return TreeTask(worker, self._setup)
        nodes = min(self._waiting, key=least_bound, default=[])
        if nodes and self._is_hungry(own, least_bound(nodes)):
            self._waiting = [other for other in self._waiting if other is not nodes]
            own.cover += [node._replace(warm_start=None) for node in nodes]
            own.bound, own.width = min(own.bound, least_bound(nodes)), own.width + len(nodes)
            return TreeTask(worker, None, self.incumbent, nodes)
        own.asked = self._shares_from(own)
        return TreeTask(worker, None, self.incumbent, (), own.asked) if own.width else None

    def record(self, worker: int, status: TreeStatus) -> None:
        known = self._holdings.get(worker, Holding())
        cover = known.cover if status.cover is None else status.cover
        self._waiting += status.given
        self.closed_bound = min(self.closed_bound, status.closed_bound)
        if status.width:
            self._holdings[worker] = Holding(status.bound, status.width, cover)
        else:
            self.closed_bound = min(self.closed_bound, status.bound)
            self._holdings[worker] = Holding()

    def lose(self, worker: int) -> None:
        """Its nodes wait for another, as they were last told."""
        if (holding := self._holdings.pop(worker, Holding())).cover:
            self._waiting.append(_raised(holding))

    def _is_hungry(self, holding: Holding, bound: float) -> bool:
        """For nodes with this bound."""
        return not holding.width or holding.bound - bound > IMBALANCE * abs(self.target - bound)

    def _shares_from(self, own: Holding) -> int:
        """Only the half that lags gives, so that no share is a crumb."""
        holdings = self._holdings.values()
        if own.width < 2 or own.bound > median_low(each.bound for each in holdings if each.width):
            return 0
        hungry = sum(
            each.width < own.width and self._is_hungry(each, own.bound) for each in holdings
        )
        return max(hungry - len(self._waiting) - sum(each.asked for each in holdings), 0)


def _raised(holding: Holding) -> list[OpenNode]:
    return [node._replace(bound=max(node.bound, holding.bound)) for node in holding.cover]
