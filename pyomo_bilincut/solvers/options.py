"""The arguments that a solve takes, checked once."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from pyomo_bilincut.core.settings import CutKind
from pyomo_bilincut.errors import OptionError

# Gurobi's largest seed, which is the smallest among the solvers.
LARGEST_SEED = 2_000_000_000


@dataclass(frozen=True)
class Options:
    cuts: CutKind | None = None
    time_limit: float | None = None
    gap: float = 1e-4
    threads: int | None = None
    tee: bool = False
    solver_options: Mapping[str, Any] | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        if not (self.cuts is None or self.cuts in ("hull", "cover")):
            self._refuse("cuts", '"hull", "cover" or None')
        if self.time_limit is not None and not _within(self.time_limit, Real, 0, math.inf):
            self._refuse("time_limit", "a number of seconds, at least 0, or None")
        if not _within(self.gap, Real, 0, 1):
            self._refuse("gap", "a fraction from 0 to 1 (0.01 is 1%)")
        if self.threads is not None and not _within(self.threads, Integral, 1, 1024):
            self._refuse("threads", "a whole number from 1 to 1024, or None")
        if not _within(self.seed, Integral, 0, LARGEST_SEED):
            self._refuse("seed", f"a whole number from 0 to {LARGEST_SEED}")
        if self.solver_options is not None and not (
            isinstance(self.solver_options, Mapping)
            and all(isinstance(name, str) for name in self.solver_options)
        ):
            self._refuse("solver_options", "a dict from the solver's option names to values")

    def _refuse(self, name: str, allowed: str) -> None:
        raise OptionError(f"{name} must be {allowed}, not {getattr(self, name)!r}.")

    def passed_on(self, *time_limit_names: str) -> dict[str, Any]:
        """`solver_options`, which may not hold one of the solver's names for the time limit."""
        given = dict(self.solver_options or {})
        for name in spelt(given, time_limit_names):
            raise OptionError(
                f"solver_options cannot set {name}. Pass time_limit= instead, "
                "which covers the cuts as well as the solver."
            )
        return given


def spelt(given: Iterable[str], names: Iterable[str]) -> list[str]:
    """Those of `given` that are one of `names`, apart from case and separators."""
    wanted = set(map(_letters, names))
    return [name for name in given if _letters(name) in wanted]


def holds_cutoff(names: Iterable[str]) -> bool:
    """Whether one of these options tells the solver to pass over points that are too poor."""
    return any(re.search("cutoff$|objectivebound|^(upp|low)erobjcut", _letters(n)) for n in names)


def holds_objective_value(names: Iterable[str]) -> bool:
    """Whether one of these options is, in some solver, a value or a difference of the objective."""
    words = "cutoff|obj|bdstop|abs|^limits(primal|dual)$|allowablegap|^epsa$|^epsilona$|target"
    return any(re.search(words, _letters(name)) for name in names)


def _letters(name: str) -> str:
    return re.sub("[^a-z0-9]", "", str(name).lower())


def _within(value: Any, kind: type, least: float, most: float) -> bool:
    return not isinstance(value, bool) and bool(isinstance(value, kind)) and least <= value <= most
