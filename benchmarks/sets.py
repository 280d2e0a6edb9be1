"""The named sets of models, and what is run on each."""

from __future__ import annotations

import csv
from pathlib import Path
from typing import NamedTuple

from benchmarks.runs import THEN_SOLVER, TRANSFORMATION, Run, name_of
from benchmarks.tables import Reference
from pyomo_bilincut.files.formats import READABLE, uncompressed

ROOT_SECONDS = 10.0
# Any other variant is the name of a transformation, after which the plain solver runs.
ALONE, SOLVE, ROOT = "alone", "solve", "root"
VARIANTS = (ALONE, SOLVE, "hull", "cover", "presolve", ROOT)
# These models come with no reference.csv. The values are GDPlib's.
GDP_BEST_KNOWN = {"wnd": "348340", "gdp_reactor": "3.06201", "methanol": "-1793.43"}


class ModelSet(NamedTuple):
    folder: str
    seconds: float
    where: str | None = None


SETS = {
    "qplib": ModelSet("qplib", 20.0),
    "families": ModelSet("families", 10.0),
    "hard": ModelSet("hard", 20.0),
    "easy": ModelSet("minlplib", 20.0, "scip_solves_in_4s=yes"),
    "gdp": ModelSet("gdp", 20.0),
    "separable": ModelSet("separable", 20.0),
}


def read_reference(folder: Path | None) -> Reference:
    if folder is not None and (folder / "reference.csv").exists():
        with (folder / "reference.csv").open(newline="") as file:
            return {line["name"]: line for line in csv.DictReader(file)}
    names = [name for name in GDP_BEST_KNOWN if folder and (folder / f"{name}.py").exists()]
    return {name: {"best_known": GDP_BEST_KNOWN[name]} for name in names}


def model_files(folder: Path, where: str | None = None) -> list[Path]:
    kinds = (*READABLE, "py")
    paths = [p for p in sorted(folder.iterdir()) if uncompressed(p).suffix[1:].lower() in kinds]
    if not where:
        return paths
    (column, _, value), reference = where.partition("="), read_reference(folder)
    return [path for path in paths if reference.get(name_of(path), {}).get(column) == value]


def held_out(folder: Path) -> set[str]:
    """Every third model, which no default was tuned on."""
    return {name_of(path) for path in model_files(folder)[2::3]}


def runs_of(path: Path, variant: str, solvers: list[str], seconds: float) -> list[Run]:
    if variant == ROOT:
        return [Run(path, TRANSFORMATION, "hull", ROOT_SECONDS)]
    cuts, way = {ALONE: (None, None), SOLVE: ("hull", None)}.get(variant, (variant, THEN_SOLVER))
    return [Run(path, solver, cuts, seconds, 1, way) for solver in solvers]
