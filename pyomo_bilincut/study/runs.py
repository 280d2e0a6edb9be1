"""One run of a study: a file compared under one seed."""

from __future__ import annotations

import hashlib
import json
import os
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pyomo_bilincut as bc
from pyomo_bilincut.core.budget import Stopwatch
from pyomo_bilincut.files.contents import load
from pyomo_bilincut.files.formats import FileError, naming
from pyomo_bilincut.kernels import warmup
from pyomo_bilincut.plugin.command import small_model, transform
from pyomo_bilincut.running.processes import Failure, watched
from pyomo_bilincut.solving.result import Comparison
from pyomo_bilincut.study.inputs import is_script, load_model, sources

SIDES = ("baseline", "strengthened")
# A run is taken to hang once it is past its time limits by this share of them, by this many times
# the reading of its model, and by these seconds, all together.
OVERRUN = 0.25
READINGS = 10
GRACE = 30.0
# The CSV's columns are fixed, so these settings go among the options, unless at their default.
_WITHOUT_COLUMN = {"work_limit": None, "disjunctions": "auto"}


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
class StudyRun:
    file: Path
    source: Source
    seed: int
    settings: Mapping[str, Any]
    grace: float = GRACE

    def key(self, version: str) -> dict[str, Any]:
        options = dict(self.settings["solver_options"] or {})
        for name, default in _WITHOUT_COLUMN.items():
            if (value := self.settings.get(name, default)) != default:
                options[f"--{name.replace('_', '-')}"] = value
        return {
            **self.settings,
            "sha256": self.source.sha256,
            "seed": self.seed,
            "options": json.dumps(options) if options else None,
            "version": version,
        }


def perform(run: StudyRun) -> Comparison:
    reading = Stopwatch()
    model = run.source.model()
    seconds = None
    if (limit := run.settings["time_limit"]) is not None:
        # The steps that no limit stops, such as handing the model over, grow with the model.
        seconds = len(SIDES) * limit * (1 + OVERRUN) + READINGS * reading.seconds + run.grace
    with watched(seconds):
        return bc.compare(model, **run.settings, seed=run.seed)


def cause_of_failure(run: StudyRun, outcome: Comparison | Failure) -> str | None:
    if isinstance(outcome, Failure):
        return outcome.message.split(f"{run.file.name}: ", 1)[-1]
    results = {side: getattr(outcome, side) for side in SIDES}
    causes = [
        f"{side}: {result.message or 'the solver failed'}"
        for side, result in results.items()
        if result.status == "error"
    ]
    return " ".join(causes) or None


def warm_up(solver: str = "auto", cuts: str = "hull") -> None:
    """Load the solver and the compiled kernels, so that no run's clock includes them."""
    warmup.load()
    transform(small_model(), cuts)
    with watched(GRACE):
        bc.solve(small_model(), solver=solver, cuts=None, threads=1)
