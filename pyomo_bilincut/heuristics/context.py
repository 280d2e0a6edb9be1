"""What a heuristic is given."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.heuristics.pool import PointPool
from pyomo_bilincut.relaxation.relaxation import Relaxation


@dataclass(frozen=True, eq=False)
class HeuristicContext:
    """Points are sought in the rows of `pool.program`, which are the model's own.

    The box holds every point that beats the pool's. The relaxation has the same variables, and may
    have other rows and products. A heuristic may solve its LP for other costs.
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
    # The values that the modeller gave the variables, with NaN for none.
    guess: Floats | None = None

    @property
    def is_over(self) -> bool:
        return self.bound >= self.pool.pruning_bound or self.budget.is_spent


class Heuristic(Protocol):
    name: str

    def search(self, context: HeuristicContext) -> None:
        """Offer points to the pool."""
