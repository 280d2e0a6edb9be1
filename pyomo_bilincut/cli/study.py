"""One run of a study, a file compared under one seed: how it is made, and its line in the CSV."""

from __future__ import annotations

import hashlib
import json
import os
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, get_args

from pyomo.core import ConcreteModel, Constraint, Objective, TransformationFactory, Var

import pyomo_bilincut as bc
import pyomo_bilincut.modeling.transformations
from pyomo_bilincut.cli.inputs import is_script, load_model, sources
from pyomo_bilincut.files.contents import load
from pyomo_bilincut.files.formats import FileError, naming
from pyomo_bilincut.solvers.result import Comparison, Result, Status

SIDES = ("baseline", "strengthened")
# What must agree for a line to stand for a run. The file's name need not.
KEY = ("sha256", "seed", "solver", "cuts", "time_limit", "gap", "threads", "options", "version")
_FIGURES = ("status", "objective", "bound", "gap", "nodes", "seconds")
COLUMNS = (
    "file",
    *(f"{side}_{name}" for side in SIDES for name in _FIGURES),
    *("speedup", "sense", "solver_used", "contradiction", "error"),
    *KEY,
)


@dataclass(frozen=True)
class Source:
    """A model's files as they were when the study began. A worker needs no shared disk for them."""

    # A script is run in place, since it may import its neighbours.
    path: Path
    data: Path | None
    contents: Mapping[str, bytes] = field(repr=False)
    sha256: str

    @classmethod
    def of(cls, path: Path, data: Path | None) -> Source:
        contents = {}
        digest = hashlib.sha256()
        for part in sources(path, data):
            with naming(part):
                digest.update(load(part))
                contents[part.name] = part.read_bytes()
        return cls(path.absolute(), data and data.absolute(), contents, digest.hexdigest())

    def model(self) -> Any:
        if is_script(self.path):
            return load_model(self.path, self.data)
        with tempfile.TemporaryDirectory() as folder:
            for name, content in self.contents.items():
                Path(folder, name).write_bytes(content)
            try:
                return load_model(Path(folder, self.path.name), None)
            except FileError as error:
                raise FileError(str(error).replace(folder + os.sep, "")) from None


@dataclass(frozen=True, eq=False)
class Run:
    file: Path
    source: Source
    seed: int
    settings: Mapping[str, Any]

    def key(self, version: str) -> dict[str, Any]:
        options = self.settings["solver_options"]
        return {
            **self.settings,
            "sha256": self.source.sha256,
            "seed": self.seed,
            "options": options and json.dumps(options),
            "version": version,
        }


def perform(run: Run) -> Comparison:
    return bc.compare(run.source.model(), **run.settings, seed=run.seed)


def warm_up(solver: str = "auto", cuts: str = "hull") -> None:
    """Load the solver and the compiled kernels, so that no run's clock includes them."""
    model = ConcreteModel()
    model.x = Var(range(4), bounds=(0, 1))
    x = model.x
    model.row = Constraint(expr=2 * x[0] * x[1] + x[2] * x[3] >= 1.5)
    model.cost = Objective(expr=sum(x.values()))
    TransformationFactory(f"bilincut.{cuts}").create_using(model)
    bc.solve(model, solver=solver, cuts=None, threads=1)


def to_cells(comparison: Comparison) -> dict[str, Any]:
    return {
        **{
            f"{side}_{name}": getattr(getattr(comparison, side), name)
            for side in SIDES
            for name in _FIGURES
        },
        "speedup": comparison.speedup,
        "sense": "maximize" if comparison.maximize else "minimize",
        "solver_used": comparison.baseline.solver,
        "contradiction": comparison.contradiction,
    }


def from_cells(cells: Mapping[str, str]) -> Comparison | None:
    """`None` for the line of a run that failed, or that was edited past reading."""

    def result(side: str) -> Result:
        status: Any
        status, objective, bound, _, nodes, seconds = (cells[f"{side}_{n}"] for n in _FIGURES)
        if status not in get_args(Status) or not float(seconds) > 0:
            raise ValueError(status)
        return Result(
            status,
            float(objective) if objective else None,
            float(bound) if bound else None,
            float(seconds),
            int(nodes) if nodes else None,
            cells["solver_used"],
        )

    try:
        return Comparison(result(SIDES[0]), result(SIDES[1]), cells["sense"] == "maximize")
    except ValueError:
        return None
