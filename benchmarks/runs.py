"""One timed run of one peer on one instance."""

from __future__ import annotations

import os
import resource
import runpy
import time
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import pyomo.environ as pyo
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity
from threadpoolctl import threadpool_limits

import pyomo_bilincut as bc
from benchmarks import ablation, alone
from benchmarks.instances import Scripted, Separable
from pyomo_bilincut.engines.options import Options
from pyomo_bilincut.errors import SolverUnavailableError
from pyomo_bilincut.files.formats import uncompressed
from pyomo_bilincut.heuristics import interior_point
from pyomo_bilincut.running.processes import watched
from pyomo_bilincut.study import runs as study_runs

Instance = Separable | Scripted | Path

KEY = ("instance", "solver", "cuts", "limit", "threads", "variant")
FIGURES = ("objective", "bound", "initial_bound", "seconds", "nodes", "megabytes", "sign")
COLUMNS = (*KEY, "status", *FIGURES)
# In place of a solver: only the transformation, or only SCIP's first node.
TRANSFORMATION, SCIP_ROOT = "transformation", "scip root"
# As a variant: the transformation, and then the plain solver. Any other names a part to leave out.
THEN_SOLVER = "then solver"
UNLICENSED = "unlicensed"
# Of the time limit, for a transformation before a solver.
TRANSFORMATION_SHARE = 0.5


class Run(NamedTuple):
    instance: Instance
    solver: str
    cuts: str | None
    limit: float | None = None
    threads: int = 1
    variant: str | None = None

    @property
    def name(self) -> str:
        return name_of(self.instance)

    @property
    def peer(self) -> str:
        if self.cuts is None:
            return f"{self.solver} alone"
        if self.solver == TRANSFORMATION:
            return f"bilincut.{self.cuts}"
        if self.variant == THEN_SOLVER:
            return f"{self.solver} after bilincut.{self.cuts}"
        options = ", covers only" * (self.cuts == "cover") + f", no {self.variant}" * bool(
            self.variant
        )
        return f"{self.solver} in bc.solve{options}"


def name_of(instance: Instance) -> str:
    return uncompressed(instance).stem if isinstance(instance, Path) else str(instance)


def warm_up() -> None:
    """Imports and compiled kernels are loaded before any clock starts."""
    for solver, cuts in (("gurobi", "hull"), ("scip", "cover")):
        study_runs.warm_up(solver, cuts)
        alone.through_pyomo(Separable("nonneg", 3, 100, 1).model(), solver, 1.0, 1)
    interior_point.library()
    import scipy.sparse.linalg  # noqa: F401

    threadpool_limits(1)


def build(instance: Instance) -> Any:
    if not isinstance(instance, Path):
        return instance.model()
    if instance.suffix == ".py":
        return runpy.run_path(str(instance))["build_model"]()
    return bc.read(instance)


def _transform(model: pyo.ConcreteModel, run: Run, limit: float | None) -> dict[str, Any]:
    # The cones' variables would pass Gurobi's small licence.
    options: dict[str, Any] = {"form": "linear"} if run.variant and run.cuts == "cover" else {}
    if run.cuts == "presolve":  # By default it could let the other solver work for this one.
        options = {"solver": run.solver, "threads": run.threads}
    transformation = pyo.TransformationFactory(f"bilincut.{run.cuts}")
    # It takes a thread for each core that the process may run on.
    with patch.object(os, "sched_getaffinity", lambda _: set(range(run.threads))):
        report = transformation.apply_to(model, time_limit=limit, **options)
    return {"status": "done", **report.to_dict()}


def _solve(model: pyo.ConcreteModel, run: Run) -> dict[str, Any]:
    if run.solver == TRANSFORMATION:
        return _transform(model, run, run.limit)
    if run.solver == SCIP_ROOT:
        return bc.solve(
            model, "scip", None, run.limit, solver_options={"limits/nodes": 1}
        ).to_dict()
    assert run.limit is not None
    if run.cuts is None and isinstance(run.instance, Path) and run.instance.suffix == ".lp":
        return alone.SOLVERS[run.solver](run.instance, run.limit, run.threads)
    began = time.perf_counter()
    if run.cuts is not None and run.variant != THEN_SOLVER:
        options = Options(run.cuts, run.limit, threads=run.threads)
        if run.variant:
            result = ablation.solve_without(run.variant, model, run.solver, options)
        else:
            result = bc.solve(model, run.solver, options.cuts, run.limit, threads=run.threads)
        # By our own clock, so that no step of the call escapes it.
        return result.to_dict() | {"seconds": time.perf_counter() - began}
    report = _transform(model, run, TRANSFORMATION_SHARE * run.limit) if run.cuts else {}
    if any(model.component_data_objects(Complementarity, active=True)):  # Interfaces ignore them.
        pyo.TransformationFactory("mpec.simple_nonlinear").apply_to(model)
    if any(model.component_data_objects(Disjunction, active=True)):
        pyo.TransformationFactory("gdp.bigm").apply_to(model)
    spent = time.perf_counter() - began
    left, has_start = max(run.limit - spent, 0.0), report.get("objective") is not None
    figures = alone.through_pyomo(model, run.solver, left, run.threads, has_start)
    return figures | {"seconds": spent + figures["seconds"]}


def measure(run: Run) -> dict[str, Any]:
    model = build(run.instance)
    objective = next(model.component_data_objects(pyo.Objective, active=True), None)
    try:
        with watched(run.limit and 2 * run.limit + study_runs.GRACE):
            figures = _solve(model, run)
    except SolverUnavailableError:
        figures = {"status": UNLICENSED}
    figures["sign"] = 1 if objective is None else int(objective.sense)
    # The worker's peak so far, so an upper limit for this run. Linux counts in kilobytes.
    figures["megabytes"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return {name: figures.get(name) for name in ("status", *FIGURES)}
