"""The open nodes, best bound first."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterable

from pyomo_bilincut.search.node import RelaxedNode


class Queue:
    def __init__(self, nodes: Iterable[RelaxedNode]) -> None:
        self._heap = sorted((node.bound, place, node) for place, node in enumerate(nodes))
        self._count = 0

    @property
    def best(self) -> RelaxedNode | None:
        return self._heap[0][2] if self._heap else None

    @property
    def bound(self) -> float:
        return self._heap[0][0] if self._heap else math.inf

    def replace_best(self, children: Iterable[RelaxedNode]) -> None:
        """The parent leaves last, so that the bound holds wherever Ctrl-C falls."""
        parent = self._heap[0]
        # Of equal bounds the newest goes first, so the parent is marked to stay on top.
        self._heap[0] = parent[0], -self._count - 2**40, parent[2]
        for child in children:
            self._count += 1
            heapq.heappush(self._heap, (child.bound, -self._count, child))
        heapq.heappop(self._heap)

    def count_below(self, value: float) -> int:
        return sum(bound < value for bound, _, _ in self._heap)

    def below(self, value: float) -> list[RelaxedNode]:
        """The best first."""
        return [node for bound, _, node in sorted(self._heap) if bound <= value]
