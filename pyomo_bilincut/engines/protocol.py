"""What every solver adapter offers. All values are those of the minimising program."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.status import Status
from pyomo_bilincut.core.strengthening import Strengthening
from pyomo_bilincut.errors import OptionError, SolverUnavailableError

# Told the solver's bound and best objective now and then; each is infinite until there is one.
Watcher = Callable[[float, float], None]


class NoLicenceError(SolverUnavailableError):
    """The solver is installed, but its licence is missing or has expired."""


class Gap(NamedTuple):
    """Where the solver stops, after its own options have overridden the argument."""

    relative: float
    absolute: float = 0.0

    @classmethod
    def of(cls, relative: Any, absolute: Any) -> Gap:
        try:
            gap = cls(float(relative), float(absolute))
        except (TypeError, ValueError):
            gap = cls(math.nan)
        if not (gap.relative >= 0 and gap.absolute >= 0):
            raise OptionError(
                "A gap in solver_options, or on the solver object, must be a number of at least 0. "
                f"The relative one is {relative!r}, and the absolute one {absolute!r}."
            )
        return gap


@dataclass(frozen=True, eq=False)
class Claim:
    """What a solver claims after a run, before any of it is checked."""

    # Here "unbounded" means only that there is no optimum: the model may be infeasible instead.
    status: Status
    point: Floats | None = None
    objective: float | None = None
    bound: float = -math.inf
    # Since the search was made, over all of its runs.
    nodes: int | None = None
    message: str = ""


class Backend(Protocol):
    """One problem loaded into one solver. An adapter is built from a `Scaling` and `Options`."""

    name: str
    # Whether a run that met its time limit can go on where it stopped.
    resumable: bool
    # Whether a run of under a second ends in time, and can prove a nonconvex model's optimum.
    can_try_quickly: bool
    gap: Gap

    def add(self, strengthening: Strengthening) -> None:
        """Take the bounds and linear cuts, before the first run."""

    def start_from(self, point: Floats) -> None:
        """Take a feasible point, before a run."""

    def run(self, seconds: float, watch: Watcher, turn: float = math.inf) -> Claim:
        """Search for at most `seconds` more, which may be infinite.

        If it is resumable, it also pauses after `turn` seconds, as soon as that loses no work.
        """

    def close(self) -> None:
        """Give back the solver's memory and licence."""
