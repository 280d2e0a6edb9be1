"""A solver run directly on a model file, with nothing of ours in between."""

from __future__ import annotations

import time
from pathlib import Path
from typing import Any

import gurobipy
import pyscipopt

from pyomo_bilincut.core.muting import muted
from pyomo_bilincut.errors import SolverUnavailableError

GAP = 1e-4


def _figures(
    status: str, objective: Any, bound: float, began: float, nodes: float
) -> dict[str, Any]:
    return {
        "status": status,
        "objective": objective,
        "bound": bound if abs(bound) < 1e19 else None,
        "seconds": time.perf_counter() - began,
        "nodes": nodes,
    }


def scip(path: Path, limit: float, threads: int) -> dict[str, Any]:
    """Its search has one thread, however many there are."""
    model = pyscipopt.Model()
    model.hideOutput()
    model.readProblem(str(path))
    model.setParams({"limits/time": limit, "limits/gap": GAP})
    began = time.perf_counter()
    try:
        with muted():
            model.optimize()
        status = "optimal" if model.getStatus() in ("optimal", "gaplimit") else "time_limit"
    except Exception:  # What it had found by then still counts.
        status = "error"
    objective = model.getPrimalbound() if model.getNSols() else None
    return _figures(status, objective, model.getDualbound(), began, model.getNTotalNodes())


def gurobi(path: Path, limit: float, threads: int) -> dict[str, Any]:
    settings = {"OutputFlag": 0, "TimeLimit": limit, "MIPGap": GAP, "Threads": threads}
    with gurobipy.Env(params=settings) as env, gurobipy.read(str(path), env) as model:
        began = time.perf_counter()
        try:
            model.optimize()
        except gurobipy.GurobiError as error:
            raise SolverUnavailableError(str(error)) from error
        status = "optimal" if model.Status == gurobipy.GRB.OPTIMAL else "time_limit"
        objective = model.ObjVal if model.SolCount else None
        return _figures(status, objective, model.ObjBound, began, model.NodeCount)


SOLVERS = {"scip": scip, "gurobi": gurobi}
