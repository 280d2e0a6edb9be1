"""What every solver adapter offers. All values are those of the minimising program."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.relaxation.strengthening import Strengthening
from pyomo_bilincut.solvers.result import Status

# Told the solver's bound and best objective now and then; each is infinite until there is one.
Watcher = Callable[[float, float], None]


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a solver claims after a run, before any of it is checked."""

    # Here "unbounded" means only that there is no optimum: the model may be infeasible instead.
    status: Status
    point: Floats | None = None
    objective: float | None = None
    bound: float = -math.inf
    # Since the search was made, over all of its runs.
    nodes: int | None = None
    message: str = ""


class Search(Protocol):
    """One problem loaded into one solver. An adapter is built from a `Problem` and `Options`."""

    name: str
    # Whether a run that met its time limit can go on where it stopped.
    resumable: bool

    def add(self, strengthening: Strengthening) -> None:
        """Take the bounds, linear cuts and incumbent. The next run starts from the root."""

    def run(self, seconds: float, watch: Watcher) -> Outcome:
        """Search for at most `seconds` more, which may be infinite."""

    def close(self) -> None:
        """Give back the solver's memory and licence."""
