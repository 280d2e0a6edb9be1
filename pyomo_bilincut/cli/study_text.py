"""A study's tables."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from pyomo_bilincut.cli.terminal import table
from pyomo_bilincut.running.processes import Failure
from pyomo_bilincut.solving.printing import figure
from pyomo_bilincut.study.runs import SIDES
from pyomo_bilincut.study.summary import PROFILE_FACTORS, StudyEntry


def study_text(entries: Sequence[StudyEntry], summary: dict[str, Any]) -> str:
    headings = ("file", "seed", "baseline", "seconds", "strengthened", "seconds", "speedup")
    lines = [table(headings, map(_cells, entries)), ""]
    sides = [summary[side] for side in SIDES]
    figures = [
        ("solved", *(f"{side['solved']} of {summary['compared']}" for side in sides)),
        ("seconds (shifted geometric mean)", *(figure(side["seconds"], ".2f") for side in sides)),
        ("nodes (shifted geometric mean)", *(figure(side["nodes"], ".0f") for side in sides)),
    ]
    for factor in PROFILE_FACTORS:
        name = "solved fastest" if factor == 1 else f"solved within {factor}x of the fastest"
        figures.append((name, *(f"{side['profile'][str(factor)]:.0%}" for side in sides)))
    if summary["compared"]:
        lines += [table(("", *SIDES), figures), f"speedup: {summary['speedup']:.2f}x"]
    if summary["resumed"]:
        lines.append(f"Runs taken from the CSV: {summary['resumed']}.")
    if summary["failed"]:
        lines.append(f"Runs that failed, and are left out of the summary: {summary['failed']}.")
    for entry in entries:
        if contradiction := getattr(entry.outcome, "contradiction", None):
            lines.append(f"CONTRADICTION in {entry.file}, seed {entry.seed}: {contradiction}.")
    return "\n".join(lines)


def _cells(entry: StudyEntry) -> list[str]:
    cells = [str(entry.file), str(entry.seed)]
    if isinstance(entry.outcome, Failure):
        return [*cells, "failed", "-", "failed", "-", "-"]
    for result in (entry.outcome.baseline, entry.outcome.strengthened):
        has_gap = result.status == "time_limit" and result.gap is not None
        cells += [f"gap {result.gap:.2%}" if has_gap else result.status, f"{result.seconds:.2f}"]
    return [*cells, f"{entry.outcome.speedup:.2f}x"]
