"""What a heuristic is given."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.heuristics.pool import PointPool
from pyomo_bilincut.relaxation.relaxation import Relaxation


class Subtree(Protocol):
    """A branch and bound that may be left unfinished."""

    @property
    def width(self) -> int:
        """The number of open nodes."""

    def next_point(self, cutoff: float, wanted_error: float, budget: Budget) -> Floats | None: ...


# From the bounds of the first variables to a tree on them, if one can run.
OpenSubtree = Callable[[Floats, Floats, Budget], Subtree | None]


def no_subtree(lower: Floats, upper: Floats, budget: Budget) -> None:
    return None


@dataclass(frozen=True, eq=False)
class HeuristicContext:
    """Points are sought in the rows of `pool.written`, which are the model's own.

    The box holds every point that beats the pool's. It and the relaxation start with the same
    variables. A heuristic may solve its LP for other costs.
    """

    pool: PointPool
    box: Box
    random: np.random.Generator
    budget: Budget
    # Both are None where the relaxation is unbounded, unsolved or not built.
    relaxation: Relaxation | None = None
    # Its optimum, in the model's units.
    relaxed: Floats | None = None
    bound: float = -math.inf
    # How many starts in a row may fail. Zero asks for one quick descent.
    patience: int = 0
    # The work for a thorough search. Zero asks for only the cheap heuristics.
    work: float = 0.0
    # The names of the parts that are switched off.
    disabled: frozenset[str] = frozenset()
    subtree: OpenSubtree = no_subtree

    @property
    def is_over(self) -> bool:
        return self.bound >= self.pool.pruning_bound or self.budget.is_spent
