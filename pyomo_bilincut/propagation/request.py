"""What a propagator is given."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Protocol

from pyomo_bilincut.arrays import Bools
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget

if TYPE_CHECKING:  # Propagation alone must not load HiGHS.
    from pyomo_bilincut.relaxation.lp import LpSolution
    from pyomo_bilincut.relaxation.relaxation import Relaxation


class Effort(NamedTuple):
    """Stop after this much work, or after `patience` LPs in a row that gain nothing."""

    work: float
    patience: int


@dataclass(frozen=True, eq=False)
class Request:
    relaxation: Relaxation
    # The relaxation's last, if it has one.
    solution: LpSolution | None
    # The variables whose bounds are worth an LP.
    wanted: Bools
    effort: Effort
    budget: Budget
    # With one, any point may be lost as long as a best one below it stays.
    cutoff: float = math.inf
    # The bounds then depend on their number, so only a solve asks for more.
    threads: int = 1
    disabled: frozenset[str] = frozenset()


class Propagator(Protocol):
    name: str

    def tighten(self, box: Box, request: Request) -> Box:
        """`box`, or one within it that keeps each feasible point. May raise `Infeasible`."""
