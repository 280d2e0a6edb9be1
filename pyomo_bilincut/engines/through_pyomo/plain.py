"""A short solve as a user makes it: Pyomo's own interface, and the numbers as they are written."""

from __future__ import annotations

import math
import threading
from contextlib import suppress
from typing import Any

import pyomo.environ as pyo

from pyomo_bilincut.engines.interrupting import run_until_interrupted
from pyomo_bilincut.engines.threads import SolverThread, scip_thread
from pyomo_bilincut.engines.through_pyomo.interfaces import Reply, objective_of, quietly, run

# Each solver's time limit, and the settings that keep its run short and the same every time.
_SETTINGS: dict[str, tuple[str, dict[str, float]]] = {
    "gurobi": ("TimeLimit", {"Threads": 1, "NodeLimit": 200}),
    "scip": ("limits/time", {"limits/gap": 1e-4, "limits/totalnodes": 50, "display/verblevel": 0}),
}
# For a solver that hangs within a node. Ctrl-C waits for it too.
LONGEST_SECONDS = 3.0
# Pyomo swaps the process's streams and log handlers, which two threads would not put back.
_one_at_a_time = threading.Lock()


def claimed_optimum(model: Any, name: str, seconds: float, warmstart: bool) -> float | None:
    """The optimum that a solver loads into `model`: infinite if there is none, None if unknown."""
    (limit, settings), replies = _SETTINGS[name], [Reply("error")]
    options = {**settings, limit: min(seconds, LONGEST_SECONDS)}

    def solve() -> None:
        own_token = {"manage_env": True} if name == "gurobi" else {}
        # There may be no licence, or the interface may not take the model.
        with suppress(Exception), pyo.SolverFactory(f"{name}_direct", **own_token) as solver:
            replies.append(run(solver, model, options, tee=False, warmstart=warmstart))

    if (thread := scip_thread(seconds) if name == "scip" else SolverThread()) is None:
        return None
    with _one_at_a_time, quietly(name) as presses:
        run_until_interrupted(thread, solve, lambda: None)
    if presses:
        raise KeyboardInterrupt
    if replies[-1].condition == "optimal":
        return pyo.value(objective_of(model), exception=False)
    return math.inf if replies[-1].condition.startswith(("infeasible", "unbounded")) else None
