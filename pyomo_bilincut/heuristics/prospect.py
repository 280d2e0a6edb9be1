"""What a heuristic is given."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.heuristics.pool import PointPool
from pyomo_bilincut.relaxation.relaxation import Relaxation


@dataclass(frozen=True, eq=False)
class Prospect:
    """Points are sought in the rows of `pool.program`, which are the model's own.

    The relaxation has the same variables, and may have other rows and products. Its box holds
    every point that beats the pool's. A heuristic may solve its LP for other costs.
    """

    pool: PointPool
    relaxation: Relaxation
    # The relaxation's optimum: its variables in the model's units, and the bound so far.
    relaxed: Floats
    bound: float
    random: np.random.Generator
    budget: Budget
    # How many starts in a row may fail. Zero asks for one quick descent.
    patience: int
    # The work for a thorough search. Zero asks for only the cheap heuristics.
    work: float = 0.0
    # The names of the parts that are switched off.
    disabled: frozenset[str] = frozenset()

    @property
    def is_over(self) -> bool:
        return self.bound >= self.pool.enough or self.budget.is_spent


class Heuristic(Protocol):
    name: str

    def search(self, prospect: Prospect) -> None:
        """Offer points to the pool."""
