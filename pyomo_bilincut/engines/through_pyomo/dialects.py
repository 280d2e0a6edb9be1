"""What the solvers behind Pyomo's interfaces call the common settings, and what they prove."""

from __future__ import annotations

from typing import Any, NamedTuple


class Dialect(NamedTuple):
    """For each setting, the name that we pass and then the others that mean the same."""

    family: str = ""
    time_limit: tuple[str, ...] = ()
    gap: tuple[str, ...] = ()
    threads: tuple[str, ...] = ()
    seed: tuple[str, ...] = ()
    absolute_gap: tuple[str, ...] = ()
    is_global: bool = False
    is_conic: bool = False
    # Whether its bound is its own even where it equals the point's value.
    reports_bound: bool = False
    whole_seconds: bool = False


_DIALECTS = (
    Dialect(
        "gurobi",
        ("TimeLimit",),
        ("MIPGap",),
        ("Threads",),
        ("Seed",),
        ("MIPGapAbs",),
        is_global=True,
    ),
    Dialect(
        "scip",
        ("limits/time",),
        ("limits/gap",),
        seed=("randomization/randomseedshift",),
        absolute_gap=("limits/absgap",),
        is_global=True,
        reports_bound=True,
    ),
    Dialect(
        "baron",
        ("MaxTime",),
        ("EpsR",),
        ("threads",),
        (),
        ("EpsA",),
        is_global=True,
        reports_bound=True,
    ),
    Dialect("couenne", is_global=True),
    Dialect(
        "maingo",
        ("maxTime",),
        ("epsilonR",),
        (),
        (),
        ("epsilonA",),
        is_global=True,
        reports_bound=True,
        whole_seconds=True,
    ),
    Dialect(
        "cplex",
        ("timelimit",),
        ("mip_tolerances_mipgap", "mipgap"),
        ("threads",),
        ("randomseed",),
        ("mip_tolerances_absmipgap",),
        is_conic=True,
    ),
    Dialect(
        "xpress",
        ("timelimit", "maxtime"),
        ("miprelstop", "mipgap"),
        ("threads",),
        ("randomseed",),
        ("mipabsstop",),
        is_conic=True,
    ),
    Dialect("mosek", ("dparam.optimizer_max_time",), ("dparam.mio_tol_rel_gap",), is_conic=True),
    Dialect(
        "highs", ("time_limit",), ("mip_rel_gap",), ("threads",), ("random_seed",), ("mip_abs_gap",)
    ),
    Dialect("cbc", ("seconds", "sec"), ("ratioGap", "ratio"), ("threads",), (), ("allowableGap",)),
    Dialect("glpk", ("tmlim",), ("mipgap",), whole_seconds=True),
    Dialect("ipopt", ("max_cpu_time",)),
)


def dialect_of(name: str, solver: Any) -> Dialect:
    """Some objects have no telling name, but their classes or the program that they call do."""
    clues = [name, *(kind.__name__ for kind in type(solver).__mro__)]
    if name == "asl":
        clues.append(str(solver.options.get("solver")))
    matches = (known for clue in clues for known in _DIALECTS if known.family in clue.lower())
    return next(matches, Dialect())
