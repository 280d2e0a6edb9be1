"""The figures that sum up a study."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from pyomo_bilincut.running.processes import Failure
from pyomo_bilincut.solving.result import Comparison, Result
from pyomo_bilincut.study.measures import performance_ratios, share_within, shifted_geometric_mean
from pyomo_bilincut.study.runs import SIDES

SOLVED = ("optimal", "infeasible", "unbounded")
# The customary shifts: one second, and a hundred nodes.
SECONDS_SHIFT = 1.0
NODES_SHIFT = 100.0
PROFILE_FACTORS = (1, 2, 4, 10)


class StudyEntry(NamedTuple):
    file: Path
    seed: int
    outcome: Comparison | Failure
    resumed: bool = False

    def to_dict(self) -> dict[str, Any]:
        run = {"file": str(self.file), "seed": self.seed, "resumed": self.resumed}
        if isinstance(self.outcome, Failure):
            return {**run, "error": self.outcome.message}
        return {**run, **self.outcome.to_dict()}


def results_by_side(entries: Sequence[StudyEntry]) -> dict[str, list[Result]]:
    compared = [entry.outcome for entry in entries if isinstance(entry.outcome, Comparison)]
    return {side: [getattr(comparison, side) for comparison in compared] for side in SIDES}


def solve_times(entries: Sequence[StudyEntry]) -> dict[str, list[float | None]]:
    return {
        side: [result.seconds if result.status in SOLVED else None for result in results]
        for side, results in results_by_side(entries).items()
    }


def summarise(entries: Sequence[StudyEntry], time_limit: float | None) -> dict[str, Any]:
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
