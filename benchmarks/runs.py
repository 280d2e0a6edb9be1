"""One timed run of one peer on one instance."""

from __future__ import annotations

import os
import resource
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import pyomo.environ as pyo

import pyomo_bilincut as bc
from benchmarks import ablation, alone
from benchmarks.instances import Separable
from pyomo_bilincut.errors import SolverUnavailableError
from pyomo_bilincut.files.write import write
from pyomo_bilincut.study import runs as study_runs

KEY = ("instance", "solver", "cuts", "limit", "threads", "variant")
FIGURES = ("objective", "bound", "initial_bound", "seconds", "nodes", "megabytes", "sign")
COLUMNS = (*KEY, "status", *FIGURES)
# In place of a solver: only the transformation, or only SCIP's first node.
TRANSFORMATION, SCIP_ROOT = "transformation", "scip root"
# As a variant: the transformation, and then the plain solver. Any other names a part to leave out.
THEN_SOLVER = "then solver"
UNLICENSED = "unlicensed"


class Run(NamedTuple):
    instance: Separable | Path
    solver: str
    cuts: str | None
    limit: float | None = None
    threads: int = 1
    variant: str | None = None

    @property
    def name(self) -> str:
        return self.instance.stem if isinstance(self.instance, Path) else str(self.instance)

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


def warm_up() -> None:
    """Imports and compiled kernels are loaded before any clock starts."""
    for solver, cuts in (("gurobi", "hull"), ("scip", "cover")):
        study_runs.warm_up(solver, cuts)


def _transform(model: pyo.ConcreteModel, run: Run) -> dict[str, Any]:
    # The transformation uses every core that the process may run on.
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {sorted(cores)[os.getpid() % len(cores)]})
    try:
        # The cones' variables would pass Gurobi's small licence.
        options = {"form": "linear"} if run.variant and run.cuts == "cover" else {}
        name = f"bilincut.{run.cuts}"
        report = pyo.TransformationFactory(name).apply_to(model, time_limit=run.limit, **options)
    finally:
        os.sched_setaffinity(0, cores)
    return {"status": "done", **report.to_dict()}


def _solve(model: pyo.ConcreteModel, run: Run) -> dict[str, Any]:
    if run.solver == SCIP_ROOT:
        return bc.solve(
            model, "scip", None, run.limit, solver_options={"limits/nodes": 1}
        ).to_dict()
    assert run.limit is not None
    if run.cuts is None and isinstance(run.instance, Path) and run.instance.suffix == ".lp":
        return alone.SOLVERS[run.solver](run.instance, run.limit, run.threads)
    if run.variant != THEN_SOLVER:
        with ablation.without(run.variant):
            return bc.solve(model, run.solver, run.cuts, run.limit, threads=run.threads).to_dict()
    began = time.perf_counter()
    _transform(model, run)
    with tempfile.TemporaryDirectory() as folder:
        write(model, path := Path(folder, "cut.lp"))
        spent = time.perf_counter() - began
        figures = alone.SOLVERS[run.solver](path, max(run.limit - spent, 0.0), run.threads)
    return figures | {"seconds": spent + figures["seconds"]}


def measure(run: Run) -> dict[str, Any]:
    model = bc.read(run.instance) if isinstance(run.instance, Path) else run.instance.model()
    try:
        figures = (_transform if run.solver == TRANSFORMATION else _solve)(model, run)
    except SolverUnavailableError:
        figures = {"status": UNLICENSED}
    objective = next(model.component_data_objects(pyo.Objective, active=True), None)
    figures["sign"] = 1 if objective is None else int(objective.sense)
    # The worker's peak so far, so an upper limit for this run. Linux counts in kilobytes.
    figures["megabytes"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return {name: figures.get(name) for name in ("status", *FIGURES)}
