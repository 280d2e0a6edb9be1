"""One timed run of one peer on one instance, on one thread."""

from __future__ import annotations

import os
import resource
from pathlib import Path
from typing import Any, NamedTuple

import pyomo.environ as pyo

import pyomo_bilincut as bc
from benchmarks.instances import Separable
from pyomo_bilincut.study import runs as study_runs

KEY = ("instance", "solver", "cuts", "limit")
FIGURES = ("objective", "bound", "initial_bound", "seconds", "nodes", "megabytes", "sign")
COLUMNS = (*KEY, "status", *FIGURES)
# In place of a solver: only the transformation, or only SCIP's first node.
TRANSFORMATION, SCIP_ROOT = "transformation", "scip root"


class Run(NamedTuple):
    instance: Separable | Path
    solver: str
    cuts: str | None
    limit: float | None = None

    @property
    def name(self) -> str:
        return self.instance.stem if isinstance(self.instance, Path) else str(self.instance)

    @property
    def peer(self) -> str:
        return f"{self.solver} + {self.cuts}" if self.cuts else f"{self.solver} alone"


def warm_up() -> None:
    """Imports and compiled kernels are loaded before any clock starts."""
    for solver, cuts in (("gurobi", "hull"), ("scip", "cover")):
        study_runs.warm_up(solver, cuts)


def _transform(model: pyo.ConcreteModel, run: Run) -> dict[str, Any]:
    # The transformation uses every core that the process may run on.
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {sorted(cores)[os.getpid() % len(cores)]})
    try:
        report = pyo.TransformationFactory(f"bilincut.{run.cuts}").apply_to(model)
    finally:
        os.sched_setaffinity(0, cores)
    return {"status": "done", **report.to_dict()}


def measure(run: Run) -> dict[str, Any]:
    model = bc.read(run.instance) if isinstance(run.instance, Path) else run.instance.model()
    if run.solver == TRANSFORMATION:
        figures = _transform(model, run)
    else:
        solver, options = run.solver, None
        if solver == SCIP_ROOT:
            solver, options = "scip", {"limits/nodes": 1}
        result = bc.solve(model, solver, run.cuts, run.limit, threads=1, solver_options=options)
        figures = result.to_dict()
    objective = next(model.component_data_objects(pyo.Objective, active=True), None)
    figures["sign"] = 1 if objective is None else int(objective.sense)
    # The worker's peak so far, so an upper limit for this run. Linux counts in kilobytes.
    figures["megabytes"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return {name: figures.get(name) for name in ("status", *FIGURES)}
