"""The table and the summary of a study."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from pyomo_bilincut.cli.measures import performance_ratios, share_within, shifted_geometric_mean
from pyomo_bilincut.cli.runner import Failure
from pyomo_bilincut.cli.study import SIDES
from pyomo_bilincut.cli.terminal import figure, table
from pyomo_bilincut.solvers.result import Comparison, Result

SOLVED = ("optimal", "infeasible", "unbounded")
# The customary shifts: one second, and a hundred nodes.
SECONDS_SHIFT = 1.0
NODES_SHIFT = 100.0
PROFILE_FACTORS = (1, 2, 4, 10)


class Entry(NamedTuple):
    file: Path
    seed: int
    outcome: Comparison | Failure
    resumed: bool = False

    def to_dict(self) -> dict[str, Any]:
        run = {"file": str(self.file), "seed": self.seed, "resumed": self.resumed}
        if isinstance(self.outcome, Failure):
            return {**run, "error": self.outcome.message}
        return {**run, **self.outcome.to_dict()}


def results_by_side(entries: Sequence[Entry]) -> dict[str, list[Result]]:
    compared = [entry.outcome for entry in entries if isinstance(entry.outcome, Comparison)]
    return {side: [getattr(comparison, side) for comparison in compared] for side in SIDES}


def solve_times(entries: Sequence[Entry]) -> dict[str, list[float | None]]:
    return {
        side: [result.seconds if result.status in SOLVED else None for result in results]
        for side, results in results_by_side(entries).items()
    }


def summarise(entries: Sequence[Entry], time_limit: float | None) -> dict[str, Any]:
    sides = results_by_side(entries)
    ratios = performance_ratios(solve_times(entries))
    count = len(sides[SIDES[0]])
    summary: dict[str, Any] = {
        "compared": count,
        "failed": len(entries) - count,
        "resumed": sum(entry.resumed for entry in entries),
        "contradictions": sum(bool(getattr(e.outcome, "contradiction", None)) for e in entries),
    }
    # A solve that gives up early must not pass for a fast one.
    charge = time_limit or max((r.seconds for own in sides.values() for r in own), default=0.0)
    for side, results in sides.items():
        seconds = [r.seconds if r.status in SOLVED else max(r.seconds, charge) for r in results]
        nodes = [result.nodes for result in results if result.nodes is not None]
        summary[side] = {
            "solved": sum(result.status in SOLVED for result in results),
            "seconds": shifted_geometric_mean(seconds, SECONDS_SHIFT) if seconds else None,
            "nodes": shifted_geometric_mean(nodes, NODES_SHIFT) if nodes else None,
            "profile": {str(f): share_within(ratios[side], f) for f in PROFILE_FACTORS},
        }
    before, after = (summary[side]["seconds"] for side in SIDES)
    summary["speedup"] = before / after if count else None
    return summary


def study_text(entries: Sequence[Entry], summary: dict[str, Any]) -> str:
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


def _cells(entry: Entry) -> list[str]:
    cells = [str(entry.file), str(entry.seed)]
    if isinstance(entry.outcome, Failure):
        return [*cells, "failed", "-", "failed", "-", "-"]
    for result in (entry.outcome.baseline, entry.outcome.strengthened):
        has_gap = result.status == "time_limit" and result.gap is not None
        cells += [f"gap {result.gap:.2%}" if has_gap else result.status, f"{result.seconds:.2f}"]
    return [*cells, f"{entry.outcome.speedup:.2f}x"]
