"""What steers the search: plain data, with no state and no callback."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Literal

CutKind = Literal["cover", "hull"]


class NamedBlocks(dict[str, int]):
    """The number of the block that the user has put a variable in, by the variable's name."""


@dataclass(frozen=True)
class Parameters:
    # None is McCormick alone: no cuts, and no bounds derived but those that are missing.
    cuts: CutKind | None = "hull"
    max_rounds: int | None = None
    tighten_bounds: bool = True
    seed: int = 0
    threads: int | None = None
    # The cuts go beside the model's nonconvex rows, for a solve that nothing of ours checks.
    for_plain_solve: bool = False
    # The program is the whole model and is about to be solved. The search may then look for a
    # feasible point, and cut off whatever is worse than that point.
    for_solve: bool = False
    # With `for_solve`, the relative gap at which there is nothing left to do.
    gap: float = 1e-4
    # The names of the parts that are switched off.
    disabled: frozenset[str] = frozenset()

    @property
    def thread_count(self) -> int:
        return thread_count(self.threads)


def thread_count(wanted: int | None) -> int:
    """Without a wish, the cores that the process may run on."""
    affinity = getattr(os, "sched_getaffinity", None)
    return wanted or (len(affinity(0)) if affinity else os.cpu_count() or 1)
