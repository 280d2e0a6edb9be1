"""The named sets of models, and what is run on each."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

from benchmarks.instances import Scripted
from benchmarks.runs import THEN_SOLVER, TRANSFORMATION, Instance, Run, name_of
from benchmarks.tables import Reference
from pyomo_bilincut.files.formats import READABLE, uncompressed

ROOT_SECONDS = 10.0
# Any other variant is the name of a transformation, after which the plain solver runs.
ALONE, SOLVE, ROOT = "alone", "solve", "root"
VARIANTS = (ALONE, SOLVE, "hull", "cover", "presolve", ROOT)
# These models come with no reference.csv. The values are GDPlib's.
GDP_BEST_KNOWN = {"wnd": "348340", "gdp_reactor": "3.06201", "methanol": "-1793.43"}
GRID_FORMS = ("polar", "rectangular")
STAGED_KINDS = ("scenarios", "periods", "sites", "cascade", "bidding")
STAGED_SIZES = (6, 24, 96)
# Names that agree in this many of their first letters are of one family.
FAMILY_LETTERS = 6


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


def _grids(folder: Path) -> list[Scripted]:
    return [
        Scripted(f"{case.stem}-{form}", folder / "build.py", (case, form))
        for case in sorted(folder.glob("*.m"))
        for form in GRID_FORMS
    ]


def _staged(folder: Path) -> list[Scripted]:
    names = (f"{kind}-{size}-1" for size in STAGED_SIZES for kind in STAGED_KINDS)
    return [Scripted(name, folder / "staged.py", (name,)) for name in names]


def _grid_case(name: str) -> str:
    return name.rpartition("-")[0]


def _first_letters(name: str) -> str:
    return re.split(r"[\d_-]", name)[0][:FAMILY_LETTERS]


class ModelSet(NamedTuple):
    folder: str
    seconds: float
    models: Callable[[Path], Iterable[Instance]] = model_files
    # A condition on the lines of reference.csv.
    where: str | None = None
    # From a model's name to that of the models that are held out with it.
    family: Callable[[str], str] = str
    # From a model's name to its line of reference.csv.
    listed_as: Callable[[str], str] = str

    def instances(self, folder: Path) -> list[Instance]:
        return list(model_files(folder, self.where) if self.where else self.models(folder))

    def reference(self, folder: Path) -> Reference:
        lines = read_reference(folder)
        keys = {name: self.listed_as(name) for name in map(name_of, self.models(folder))}
        return {name: lines[key] for name, key in keys.items() if key in lines}

    def held_out(self, folder: Path) -> set[str]:
        """The models of every third family, which no default was tuned on."""
        families = {name: self.family(name) for name in map(name_of, self.models(folder))}
        unseen = list(dict.fromkeys(families.values()))[2::3]
        return {name for name, family in families.items() if family in unseen}


SETS = {
    "qplib": ModelSet("qplib", 20.0),
    "families": ModelSet("families", 10.0),
    "hard": ModelSet("hard", 20.0),
    "easy": ModelSet("minlplib", 20.0, where="scip_solves_in_4s=yes"),
    "gdp": ModelSet("gdp", 20.0),
    "separable": ModelSet("separable", 20.0),
    "library": ModelSet("library", 10.0, family=_first_letters),
    "grids": ModelSet("grids", 10.0, _grids, family=_grid_case, listed_as=_grid_case),
    "staged": ModelSet(".", 10.0, _staged),
}


def runs_of(model: Instance, variant: str, solvers: list[str], seconds: float) -> list[Run]:
    if variant == ROOT:
        return [Run(model, TRANSFORMATION, "hull", ROOT_SECONDS)]
    cuts, way = {ALONE: (None, None), SOLVE: ("hull", None)}.get(variant, (variant, THEN_SOLVER))
    return [Run(model, solver, cuts, seconds, 1, way) for solver in solvers]
