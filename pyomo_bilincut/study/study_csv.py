"""A study's CSV: its columns, and a run's way into a line and back."""

from __future__ import annotations

import math
import re
from itertools import chain
from pathlib import Path
from typing import Any, get_args

from pyomo_bilincut.files.formats import naming
from pyomo_bilincut.running.processes import Failure
from pyomo_bilincut.solving.result import Comparison, Result, Status
from pyomo_bilincut.study.cells import as_word
from pyomo_bilincut.study.run_log import Line, RunLog
from pyomo_bilincut.study.runs import SIDES, StudyRun, cause_of_failure

# What must agree for a line to stand for a run. The file's name need not.
KEY = ("sha256", "seed", "solver", "cuts", "time_limit", "gap", "threads", "options", "version")
_FIGURES = ("status", "objective", "bound", "gap", "nodes", "seconds")
COLUMNS = (
    "file",
    *(f"{side}_{name}" for side in SIDES for name in _FIGURES),
    *("speedup", "sense", "solver_used", "contradiction", "error"),
    *KEY,
)
_NUMERIC_SETTINGS = ("seed", "time_limit", "gap", "threads")
_NUMERIC = (*(f"{s}_{name}" for s in SIDES for name in _FIGURES[1:]), "speedup", *_NUMERIC_SETTINGS)
_FAILED = ("error", "interrupted")
# Thirty years. A spreadsheet that takes the point for a thousands separator gives far more.
_MOST_SECONDS = 1e9


class StudyCsv:
    """A line that cannot be read is refused: passing over it would lose its run unnoticed."""

    def __init__(self, path: Path, version: str) -> None:
        self._log, self._version = RunLog(path, COLUMNS, KEY, _NUMERIC), version
        with naming(path):
            for line in chain.from_iterable(self._log.runs.values()):
                self._check_key(line)

    def finished(self, run: StudyRun) -> Comparison | None:
        """The run's result. Lines may have been sorted, so a failure after it does not count."""
        for line in reversed(self._log.runs.get(self._log.key_of(run.key(self._version)), [])):
            statuses = [as_word(line[f"{side}_status"]) for side in SIDES]
            if any(statuses) and not set(statuses) & set(_FAILED):
                with naming(self._log.path):
                    return self._comparison(line)
        return None

    def other_settings(self, run: StudyRun) -> list[str]:
        """Where the nearest line of this model and seed differs, as after a setting was rounded."""
        own = self._log.key_of(run.key(self._version))
        differences = (
            [column for column, ours, theirs in zip(KEY, own, key, strict=True) if ours != theirs]
            for key in self._log.runs
            if key[:2] == own[:2]
        )
        return min(differences, key=len, default=[])

    def add(self, run: StudyRun, outcome: Comparison | Failure) -> None:
        line = {"file": str(run.file), **run.key(self._version)}
        if isinstance(outcome, Comparison):
            line |= _figures(outcome)
        self._log.add(line | {"error": cause_of_failure(run, outcome)})

    def add_unreadable(self, file: Path, cause: str) -> None:
        self._log.add({"file": str(file), "error": cause})

    def _check_key(self, line: Line) -> None:
        # Titles, totals and failures hold no result.
        if not any(as_word(line[f"{side}_status"]) in get_args(Status) for side in SIDES):
            return
        if not re.fullmatch("[0-9a-f]{64}", as_word(line["sha256"])):
            raise line.error("sha256", "is not 64 hexadecimal digits")
        for column in _NUMERIC_SETTINGS:
            self._log.number(line, column)

    def _comparison(self, line: Line) -> Comparison:
        sense = as_word(line["sense"])
        if sense not in ("minimize", "maximize"):
            raise line.error("sense", "is neither minimize nor maximize")
        baseline, strengthened = (self._result(line, side) for side in SIDES)
        return Comparison(baseline, strengthened, sense == "maximize")

    def _result(self, line: Line, side: str) -> Result:
        status: Any = as_word(line[f"{side}_status"])
        if status not in get_args(Status):
            raise line.error(f"{side}_status", "is not a status")
        objective, bound, nodes, seconds = (
            self._log.number(line, f"{side}_{name}")
            for name in ("objective", "bound", "nodes", "seconds")
        )
        if objective is not None and math.isinf(objective) and status != "unbounded":
            raise line.error(f"{side}_objective", "is not finite")
        if nodes is not None and not nodes.is_integer():
            raise line.error(f"{side}_nodes", "is not a whole number")
        if seconds is None or not 0 < seconds < _MOST_SECONDS:
            raise line.error(f"{side}_seconds", "is not the time of a solve")
        count = None if nodes is None else int(nodes)
        return Result(status, objective, bound, seconds, count, line["solver_used"])


def _figures(comparison: Comparison) -> dict[str, Any]:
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
