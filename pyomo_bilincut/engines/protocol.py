"""What every engine offers. All values are those of the minimising program."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.status import Status
from pyomo_bilincut.core.strengthening import Strengthening
from pyomo_bilincut.errors import OptionError, SolverUnavailableError

# Told an engine's bound and best objective now and then; each is infinite until there is one.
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


class Abilities(NamedTuple):
    """What a solver can do. Nothing that steers a solve asks for its name."""

    # A run goes on where the last one stopped. Otherwise each starts afresh.
    can_pause: bool = False
    # A run of under a second ends in time, and can prove a nonconvex model's optimum.
    can_try_quickly: bool = False
    # It searches on one core, and lets other work go on beside it.
    leaves_cores_free: bool = False
    # It sees when two rows hold the same nonlinear part, so cuts on such parts tighten it.
    shares_parts: bool = False
    # A strict `Scaling` makes it tighten its own tolerances.
    can_be_strict: bool = False
    # A second copy can run while this one waits between its turns.
    can_be_copied: bool = True
    # It drops any below this.
    smallest_coefficient: float = 1e-9


@dataclass(frozen=True, eq=False)
class Claim:
    """What an engine claims after a run, before any of it is checked."""

    # Here "unbounded" means only that there is no optimum: the model may be infeasible instead.
    status: Status
    point: Floats | None = None
    objective: float | None = None
    bound: float = -math.inf
    # Since the engine was made, over all of its runs.
    nodes: int | None = None
    message: str = ""
    # It stopped only because this run's work was done.
    can_go_on: bool = False
    # Its best points before `point`, in this run.
    earlier_points: tuple[Floats, ...] = ()
    # It has ruled out a known solution, so none of its bounds counts.
    is_unsound: bool = False


class Engine(Protocol):
    """One problem, loaded into a solver or into our own search."""

    name: str

    def start_from(self, point: Floats) -> None:
        """Take a feasible point, before a run."""

    def run(self, budget: Budget, watch: Watcher) -> Claim:
        """Search until the budget is spent, and charge it."""


class Solver(Engine, Protocol):
    """An adapter, which is built from a `Scaling` and `Options`."""

    abilities: Abilities
    gap: Gap

    def add(self, strengthening: Strengthening) -> None:
        """Take the bounds and linear cuts, before the first run."""

    def run(self, budget: Budget, watch: Watcher, meanwhile: Callable[[], Any] = bool) -> Claim:
        """One that leaves cores free calls `meanwhile` on the caller's thread as it runs."""

    def close(self) -> None:
        """Give back the solver's memory and licence."""
