"""A short solve as a user makes it: Pyomo's own interface, and the numbers as they are written."""

from __future__ import annotations

import math
import threading
from contextlib import nullcontext, suppress
from typing import Any

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept

from pyomo_bilincut.core.muting import muted
from pyomo_bilincut.engines.interrupting import noting_ctrl_c, run_until_interrupted
from pyomo_bilincut.engines.threads import Lane, scip_lane
from pyomo_bilincut.engines.through_pyomo.interfaces import unpiped_log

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
    """Infinite for "infeasible" or "unbounded", and None with no claim. It loads into `model`."""
    (limit, settings), claims = _SETTINGS[name], []
    options = {**settings, limit: min(seconds, LONGEST_SECONDS)}

    def solve() -> None:
        with suppress(Exception):  # No licence, or a model that the interface does not take.
            if name == "gurobi":
                with pyo.SolverFactory("gurobi_direct", manage_env=True) as solver:
                    claims.append(_claim(solver, model, options=options, warmstart=warmstart))
            else:
                claims.append(_claim(pyo.SolverFactory("scip_direct"), model, options=options))

    if (lane := scip_lane(seconds) if name == "scip" else Lane()) is None:
        return None
    with (
        _one_at_a_time,
        noting_ctrl_c() as presses,
        muted(),
        LoggingIntercept(module="pyomo"),
        unpiped_log() if name == "scip" else nullcontext(),
    ):
        run_until_interrupted(lane, solve, lambda: None)
    if presses:
        raise KeyboardInterrupt
    return claims[0] if claims else None


def _claim(solver: Any, model: Any, **arguments: Any) -> float | None:
    found = solver.solve(model, load_solutions=False, **arguments)
    condition = str(found.solver.termination_condition)
    if condition != "optimal":
        return math.inf if condition.startswith(("infeasible", "unbounded")) else None
    model.solutions.load_from(found)
    return float(pyo.value(next(model.component_data_objects(pyo.Objective, active=True))))
