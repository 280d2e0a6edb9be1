"""Give subtrees of a running SCIP to others, as boxes. SCIP keeps the rest of its tree."""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt import SCIP_PROPTIMING, SCIP_RESULT

from pyomo_bilincut.arrays import Floats

# A subtree may be this much heavier than an even share.
LEEWAY = 1.3
LOWER_BOUND = 0


@dataclass(eq=False)
class _Subtree:
    top: Any
    children: list[_Subtree] = field(default_factory=list)
    # The sum of the gaps of its open nodes.
    weight: float = 0.0

    def open_nodes(self) -> Iterator[Any]:
        waiting = [self]
        while waiting:
            subtree = waiting.pop()
            waiting += subtree.children
            if not subtree.children:
                yield subtree.top


class ScipSubtrees(pyscipopt.Prop):
    """A node that was given away is cut off when its turn comes, so SCIP's queue stays whole."""

    def __init__(self, model: Any, variables: list[Any]) -> None:
        self._variables = variables
        self._given: set[int] = set()
        timing = SCIP_PROPTIMING.BEFORELP
        model.includeProp(self, "subtrees", "", 0, 0, timing, priority=10**8, delay=False)

    def propinitsol(self) -> None:
        self._given.clear()  # A restart numbers the nodes anew.

    def propexec(self, timing: int) -> dict[str, Any]:
        if self._given and (number := self.model.getCurrentNode().getNumber()) in self._given:
            self._given.remove(number)
            return {"result": SCIP_RESULT.CUTOFF}
        return {"result": SCIP_RESULT.DIDNOTRUN}

    @property
    def open_nodes(self) -> int:
        model = self.model
        if model.getStageName() != "SOLVING":
            return 0
        count = model.getNLeaves() + model.getNChildren() + model.getNSiblings()
        return int(count) - len(self._given)

    def give_away(self, shares: int) -> list[tuple[Floats, Floats]]:
        """Up to so many, of about even weight."""
        if (whole := self._tree()) is None:
            return []
        heaviest = [(-whole.weight, 0, whole)]
        chosen: list[_Subtree] = []
        while heaviest and len(chosen) < shares:
            *_, subtree = heapq.heappop(heaviest)
            is_heavy = subtree.weight > LEEWAY * whole.weight / (shares + 1)
            if len(subtree.children) == 1 or (subtree.children and is_heavy):
                for child in subtree.children:
                    heapq.heappush(heaviest, (-child.weight, child.top.getNumber(), child))
            elif heaviest:
                chosen.append(subtree)
        self._given.update(node.getNumber() for each in chosen for node in each.open_nodes())
        return [self._box(each.top) for each in chosen]

    def _tree(self) -> _Subtree | None:
        """The open nodes that are still ours, with their ancestors."""
        model, whole = self.model, None
        known: dict[int, _Subtree] = {}
        nodes = [node for kind in model.getOpenNodes() for node in kind]
        nodes = [node for node in nodes if node.getNumber() not in self._given]
        cutoff = model.getCutoffbound()
        for node in nodes:
            child = _Subtree(node, weight=max(cutoff - node.getLowerbound(), 0.0))
            while (parent := child.top.getParent()) is not None:
                is_known = (number := parent.getNumber()) in known
                known.setdefault(number, _Subtree(parent)).children.append(child)
                if is_known:
                    break
                child = known[number]
            else:
                whole = child
        for number in sorted(known, reverse=True):  # A child is numbered after its parent.
            known[number].weight = sum(child.weight for child in known[number].children)
        return whole

    def _box(self, node: Any) -> tuple[Floats, Floats]:
        """A branch on a variable of SCIP's own is left out, which only widens the box."""
        variables = [self.model.getTransformedVar(variable) for variable in self._variables]
        place = {variable.getIndex(): at for at, variable in enumerate(variables)}
        lower = np.array([variable.getLbGlobal() for variable in variables])
        upper = np.array([variable.getUbGlobal() for variable in variables])
        while node is not None:
            for variable, end, side in zip(*node.getParentBranchings() or (), strict=True):
                if (at := place.get(variable.getIndex())) is None:
                    continue
                if side == LOWER_BOUND:
                    lower[at] = max(lower[at], end)
                else:
                    upper[at] = min(upper[at], end)
            node = node.getParent()
        return lower, upper
