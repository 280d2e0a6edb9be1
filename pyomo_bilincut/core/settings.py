"""What a solve gives the search beside its parameters."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.parameters import CutKind, Parameters, thread_count
from pyomo_bilincut.core.statistics import Progress

__all__ = ["CutKind", "Progress", "Settings", "thread_count"]


@dataclass(frozen=True)
class Settings(Parameters):
    time_limit: float | None = None
    on_round: Callable[[Progress], None] | None = None
    # The solver can be given another program with the same optimum, for `for_solve`.
    may_reformulate: bool = False
    # A feasible point that is already known, for `for_solve`.
    incumbent: Floats | None = None
    # With `for_solve`, where the program only relaxes the model: a point as the model has it, or
    # None if it is not one of the model's.
    check_point: Callable[[Floats], Floats | None] | None = None
    # With `for_solve`, what the solver has proved alone. A loop that cannot pass it ends early.
    known_bound: float = -math.inf
    # Asked between steps. Once it says yes, the search ends as at its time limit.
    is_needless: Callable[[], bool] = lambda: False
