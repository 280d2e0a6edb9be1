"""What goes into the root loop beside the program."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from pyomo_bilincut.arrays import Floats

CutKind = Literal["cover", "hull"]


class Progress(NamedTuple):
    """One round of the loop. `bound` is the minimising program's."""

    round: int
    bound: float | None
    cuts: int
    seconds: float


@dataclass(frozen=True)
class Settings:
    # None is McCormick alone: no cuts, and no bounds derived but those that are missing.
    cuts: CutKind | None = "hull"
    max_rounds: int | None = None
    time_limit: float | None = None
    tighten_bounds: bool = True
    seed: int = 0
    threads: int | None = None
    on_round: Callable[[Progress], None] | None = None
    # The cuts go beside the model's nonconvex rows, for a solve that nothing of ours checks.
    for_plain_solve: bool = False
    # The program is the whole model and is about to be solved. The loop may then look for a
    # feasible point, and cut off whatever is worse than that point.
    for_solve: bool = False
    # The solver can be given another program with the same optimum, for `for_solve`.
    may_reformulate: bool = False
    # A feasible point that is already known, for `for_solve`.
    incumbent: Floats | None = None
    # With `for_solve`, where the program only relaxes the model: a point as the model has it, or
    # None if it is not one of the model's.
    check_point: Callable[[Floats], Floats | None] | None = None
    # With `for_solve`, the relative gap at which there is nothing left to do.
    gap: float = 1e-4
    # With `for_solve`, what the solver has proved alone. A loop that cannot pass it ends early.
    known_bound: float = -math.inf
    # Asked between steps. Once it says yes, the search ends as at its time limit.
    is_needless: Callable[[], bool] = lambda: False

    @property
    def thread_count(self) -> int:
        return thread_count(self.threads)


def thread_count(wanted: int | None) -> int:
    """Without a wish, the cores that the process may run on."""
    affinity = getattr(os, "sched_getaffinity", None)
    return wanted or (len(affinity(0)) if affinity else os.cpu_count() or 1)
