"""What the solvers behind Pyomo's interfaces call the common settings, and what they prove."""

from __future__ import annotations

from typing import Any, NamedTuple

# Each solver's names for the time limit, the gap, the absolute gap, the threads and the seed. We
# pass the first name of each. Any that follow, after a space, mean the same.
_NAMES = {
    "gurobi": ("TimeLimit", "MIPGap", "MIPGapAbs", "Threads", "Seed"),
    "scip": ("limits/time", "limits/gap", "limits/absgap", "", "randomization/randomseedshift"),
    "baron": ("MaxTime", "EpsR", "EpsA", "threads"),
    "couenne": (),
    "maingo": ("maxTime", "epsilonR", "epsilonA"),
    "cplex": (
        "timelimit",
        "mip_tolerances_mipgap mipgap",
        "mip_tolerances_absmipgap",
        "threads",
        "randomseed",
    ),
    "xpress": ("timelimit maxtime", "miprelstop mipgap", "mipabsstop", "threads", "randomseed"),
    "mosek": ("dparam.optimizer_max_time", "dparam.mio_tol_rel_gap"),
    "highs": ("time_limit", "mip_rel_gap", "mip_abs_gap", "threads", "random_seed"),
    "cbc": ("seconds sec", "ratioGap ratio", "allowableGap", "threads"),
    "glpk": ("tmlim", "mipgap"),
    "ipopt": ("max_cpu_time",),
}
GLOBAL = {"gurobi", "scip", "baron", "couenne", "maingo"}
CONIC = {"cplex", "xpress", "mosek"}
# Their bound is their own, even where it equals the solution's value.
REPORTS_BOUND = {"scip", "baron", "maingo"}
WHOLE_SECONDS = {"maingo", "glpk"}


class Dialect(NamedTuple):
    """A solver's names for each common setting. An unknown solver has none."""

    family: str = ""
    time_limit: tuple[str, ...] = ()
    gap: tuple[str, ...] = ()
    absolute_gap: tuple[str, ...] = ()
    threads: tuple[str, ...] = ()
    seed: tuple[str, ...] = ()


def dialect_of(name: str, solver: Any) -> Dialect:
    """The dialect that the name shows, or else the object's classes or the program it calls."""
    clues = [name, *(kind.__name__ for kind in type(solver).__mro__)]
    if name == "asl":
        clues.append(str(solver.options.get("solver")))
    family = next((known for clue in clues for known in _NAMES if known in clue.lower()), "")
    return Dialect(family, *(tuple(names.split()) for names in _NAMES.get(family, ())))
