"""A solver run on a model file or through Pyomo, with nothing of ours in between."""

from __future__ import annotations

import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import gurobipy
import pyomo.environ as pyo
import pyscipopt
from pyomo.common.errors import ApplicationError
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import TerminationCondition
from pyomo.solvers.plugins.solvers.gurobi_direct import DegreeError

from pyomo_bilincut.core.muting import muted
from pyomo_bilincut.errors import SolverUnavailableError

GAP = 1e-4


def _figures(status: str, objective: Any, bound: Any, began: float, nodes: Any) -> dict[str, Any]:
    return {
        "status": status,
        "objective": objective,
        "bound": bound if bound is not None and abs(bound) < 1e19 else None,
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
        return _gurobi_figures(model, began)


def _gurobi_figures(model: gurobipy.Model, began: float) -> dict[str, Any]:
    status = "optimal" if model.Status == gurobipy.GRB.OPTIMAL else "time_limit"
    objective = model.ObjVal if model.SolCount else None
    return _figures(status, objective, getattr(model, "ObjBound", None), began, model.NodeCount)


def through_pyomo(
    model: Any, solver: str, limit: float, threads: int, has_start: bool = False
) -> dict[str, Any]:
    """As a user calls it. Pyomo's time for passing the model counts, but not against the limit."""
    try:
        if solver == "gurobi":
            with suppress(DegreeError):
                return _quadratic_gurobi(model, limit, threads, has_start)
        name = {"gurobi": "gurobi_direct_minlp", "scip": "scip_direct"}[solver]
        # SCIP passes over a start that lacks most values, and Pyomo gives it only the integers'.
        partial = {
            "heuristics/completesol/maxunknownrate": 1.0,
            "heuristics/completesol/solutions": 1,
        }
        began = time.perf_counter()
        with muted():
            results = SolverFactory(name).solve(
                model,
                time_limit=limit,
                rel_gap=GAP,
                threads=threads,
                warmstart_discrete_vars=has_start,
                solver_options=partial if has_start and solver == "scip" else {},
                load_solutions=False,
                raise_exception_on_nonoptimal_result=False,
            )
    except gurobipy.GurobiError as error:
        raise SolverUnavailableError(str(error)) from error
    is_solved = results.termination_condition == TerminationCondition.convergenceCriteriaSatisfied
    status = "optimal" if is_solved else "time_limit"
    return _figures(status, results.incumbent_objective, results.objective_bound, began, None)


def _quadratic_gurobi(model: Any, limit: float, threads: int, has_start: bool) -> dict[str, Any]:
    began, options = time.perf_counter(), {"TimeLimit": limit, "MIPGap": GAP, "Threads": threads}
    with pyo.SolverFactory("gurobi_direct", manage_env=True) as solver:
        try:
            solver.solve(model, options=options, warmstart=has_start, load_solutions=False)
        except ApplicationError as error:
            raise SolverUnavailableError(str(error)) from error
        # Pyomo's results give no bound for a continuous model.
        return _gurobi_figures(solver._solver_model, began)


SOLVERS = {"scip": scip, "gurobi": gurobi}
