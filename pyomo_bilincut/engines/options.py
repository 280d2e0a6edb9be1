"""The arguments that a solve takes, checked once."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from pyomo_bilincut.core.parameters import CutKind, NamedBlocks, Parameters
from pyomo_bilincut.engines.gurobi.licence import Licence
from pyomo_bilincut.errors import OptionError
from pyomo_bilincut.options import CUTS, GAP, SECONDS, THREADS, WORK, Rule, number
from pyomo_bilincut.reductions.pipeline import Method

# Gurobi's largest seed, which is the smallest among the solvers.
LARGEST_SEED = 2_000_000_000
_RULES = {
    "cuts": CUTS,
    "time_limit": SECONDS.or_none(),
    "work_limit": WORK.or_none(),
    "gap": GAP,
    "solutions": number(int, 1),
    "jobs": number(int, 1, 1024),
    "scheduler": Rule(
        "a Dask client or its scheduler's address",
        lambda given: isinstance(given, str) or hasattr(given, "nthreads"),
    ).or_none(),
    "checkpoint": Rule(
        "a file's name", lambda given: isinstance(given, str | os.PathLike) and given != ""
    ).or_none(),
    "threads": THREADS.or_none(),
    "seed": number(int, 0, LARGEST_SEED),
    "solver_options": Rule(
        "a dict from the solver's option names to values",
        lambda given: isinstance(given, Mapping) and all(isinstance(name, str) for name in given),
    ).or_none(),
}


@dataclass(frozen=True)
class Options:
    cuts: CutKind | None = None
    time_limit: float | None = None
    gap: float = 1e-4
    threads: int | None = None
    tee: bool = False
    solver_options: Mapping[str, Any] | None = None
    seed: int = 0
    work_limit: float | None = None
    disjunctions: Method = "auto"
    solutions: int = 1
    # The names of the parts of our search that are switched off.
    disabled: frozenset[str] = frozenset()
    # For what a transformation sets, and a solve leaves at its default.
    parameters: Parameters = field(default_factory=Parameters)
    blocks: bool | NamedBlocks = True
    jobs: int = 1
    scheduler: Any = None
    checkpoint: str | os.PathLike[str] | None = None
    # `replace` keeps it, so the trials and copies of a solve all have the same one.
    licence: Licence = field(default_factory=Licence, compare=False, repr=False)

    def __post_init__(self) -> None:
        for name, rule in _RULES.items():
            rule.check(name, getattr(self, name))
        if self.jobs > 1 and self.scheduler is not None:
            raise OptionError("Give jobs or scheduler, not both: a cluster has its own workers.")

    def passed_on(self, *time_limit_names: str) -> dict[str, Any]:
        """`solver_options`, which may not hold one of the solver's names for the time limit."""
        given = dict(self.solver_options or {})
        for name in spelt(given, time_limit_names):
            raise OptionError(
                f"solver_options cannot set {name}. Pass time_limit= instead, "
                "which covers the cuts as well as the solver."
            )
        return given


def refusal(solver: str, name: str, setting: Any, error: Exception) -> OptionError:
    return OptionError(
        f"{solver} refuses {name}={setting!r} in solver_options: {error}. "
        "If the option is another solver's, name that solver with solver=."
    )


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
