"""Split a sparse matrix into small blocks: the cliques of a chordal extension of its graph.

A matrix with such a pattern can be completed to a semidefinite one if each clique's block is
semidefinite (Grone, Johnson, Sa and Wolkowicz, 1984), so the split loses nothing.
"""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_bilincut.arrays import Ints


@dataclass(frozen=True, eq=False)
class CliqueTree:
    """A root is its own parent. Each tree is one connected part of the graph."""

    members: list[set[int]]
    parents: list[int]

    @classmethod
    def of(cls, pairs: Ints, largest: int) -> CliqueTree | None:
        """Eliminate by least degree. None as soon as a clique is too large."""
        neighbours: defaultdict[int, set[int]] = defaultdict(set)
        for x, y in pairs.tolist():
            neighbours[x].add(y)
            neighbours[y].add(x)
        for x, others in neighbours.items():
            others.discard(x)
        heap = sorted((len(others), x) for x, others in neighbours.items())
        members: list[set[int]] = []
        place: dict[int, int] = {}
        while heap:
            degree, x = heapq.heappop(heap)
            if x in place or degree != len(others := neighbours[x]):
                continue
            if degree >= largest:
                return None
            place[x] = len(members)
            members.append(others | {x})
            for y in others:
                neighbours[y] |= others
                neighbours[y] -= {x, y}
                heapq.heappush(heap, (len(neighbours[y]), y))
        return cls(members, [min(map(place.__getitem__, neighbours[x] or {x})) for x in place])

    def merged(self, cost: Callable[[int], float]) -> list[Ints]:
        """The cliques, each joined to its parent where one block costs no more than the two."""
        members, cliques = list(self.members), []
        for child, parent in enumerate(self.parents):
            own, other = members[child], members[parent]
            if child != parent and cost(len(own | other)) <= cost(len(own)) + cost(len(other)):
                members[parent] = own | other
            else:
                cliques.append(np.array(sorted(own)))
        return cliques

    def parts(self, size: int) -> Ints:
        """A number for each variable's connected part, or -1 if it is in none."""
        labels, roots = np.full(size, -1), list(self.parents)
        for child in reversed(range(len(roots))):
            roots[child] = roots[roots[child]]
            labels[list(self.members[child])] = roots[child]
        return labels
