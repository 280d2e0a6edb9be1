"""What a checkpoint holds. Values are for minimising."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.search.open_nodes import OpenNode, least_bound
from pyomo_bilincut.solving.state import SolveState


class Best(NamedTuple):
    """An incumbent that its finder has verified. Whoever takes it verifies it again."""

    objective: float
    point: Floats
    source: str

    @classmethod
    def of(cls, state: SolveState) -> Best | None:
        point = state.point
        return None if point is None else cls(state.objective, point, state.point_by or "")


@dataclass(frozen=True)
class SavedSolve:
    """All that another call needs to go on."""

    best: Best | None = None
    whole_bound: float = -math.inf
    # The name of the variables in which the open nodes are given. None if there is no tree.
    space: str | None = None
    # The open nodes, in a list for each process that searched some.
    parts: tuple[list[OpenNode], ...] = ()
    # The bound on all that lies in no open node.
    closed_bound: float = math.inf
    # The absolute gap at which a solver stopped.
    tolerance: float | None = None

    @property
    def bound(self) -> float:
        by_tree = min([self.closed_bound, *map(least_bound, self.parts)])
        return self.whole_bound if self.space is None else max(self.whole_bound, by_tree)
