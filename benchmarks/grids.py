"""The targets for power networks on PGLib's cases, in both forms, with SCIP on one thread."""

from __future__ import annotations

import argparse
import math
import re
import sys
import time
from pathlib import Path
from typing import Any, NamedTuple

import pyomo_bilincut as bc
from benchmarks import runs, sets
from benchmarks.__main__ import INSTANCES
from benchmarks.runs import THEN_SOLVER, TRANSFORMATION, Run
from pyomo_bilincut.running.processes import Failure
from pyomo_bilincut.running.runner import run_all

BOUND, HULL = "bound", "hull"
# The best known values have five digits, and the cone relaxation's gaps two decimals.
ROUNDED = 0.005


class Target(NamedTuple):
    cases: str
    seconds: float
    # In percent. For `bc.bound` it is the cone relaxation's, and after `bilincut.hull` it is
    # measured from the transformation's own bound.
    gap: float = 0.0


TARGETS = {
    "small": Target(r"case(5|14|24|30|57)_", 10, 0.01),
    "medium": Target(r"case(89|118|300)_[a-z]+-", 5, 0.4),
    "large": Target(r"case(793|1354)_", 60, 1.0),
    "stressed": Target(r"case118_.*api", 60, 5.0),
    BOUND: Target("", 5),
    HULL: Target(r"case(\d\d?|118)_", 20, 1.0),
}


def measure(job: tuple[str, Any]) -> dict[str, Any]:
    name, instance = job
    seconds = TARGETS[name].seconds
    if name == BOUND:
        model, began = instance.model(), time.perf_counter()
        return bc.bound(model).to_dict() | {"seconds": time.perf_counter() - began}
    if name == HULL:
        root = runs.measure(Run(instance, TRANSFORMATION, "hull", seconds / 2))["bound"]
        return runs.measure(Run(instance, "scip", "hull", seconds, 1, THEN_SOLVER)) | {"root": root}
    return runs.measure(Run(instance, "scip", "hull", seconds))


def row(name: str, figures: dict[str, Any], known: Any) -> list[str]:
    best, target, seconds = float(known["best_known"]), TARGETS[name], figures["seconds"]
    objective = figures["objective"] or math.inf
    goal = {BOUND: best, HULL: figures.get("root") or best}.get(name, objective)
    gap, excess = 100 * (1 - (figures["bound"] or 0.0) / goal), 100 * (objective / best - 1)
    most = float(known["cone_gap_percent"]) + ROUNDED if name == BOUND else target.gap
    is_met = figures["status"] == "optimal" if name == "small" else gap <= most
    is_met &= seconds <= target.seconds if name == BOUND else name == HULL or excess <= ROUNDED
    # The worker's peak so far. `bc.bound` has none.
    megabytes = figures.get("megabytes", math.nan)
    numbers = f"{gap:.3f}", f"{most:.2f}", f"{seconds:.1f}", f"{megabytes:.0f}"
    return [*numbers, "yes" if is_met else "NO"]


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.grids", description=__doc__)
    parser.add_argument("targets", nargs="+", choices=list(TARGETS))
    parser.add_argument("--only", default="", help="a regular expression for the models' names")
    parser.add_argument("--instances", type=Path, default=INSTANCES)
    parser.add_argument("--jobs", type=int, default=1)
    options, grids = parser.parse_args(arguments), sets.SETS["grids"]
    folder, missed = options.instances / grids.folder, 0
    if not folder.is_dir():
        sys.exit(f"There is no folder {folder}: check --instances.")
    jobs = [
        (name, each)
        for name in options.targets
        for each in grids.instances(folder)
        if re.search(TARGETS[name].cases, str(each)) and re.search(options.only, str(each))
    ]
    reference = grids.reference(folder)
    print("| Target | Model | Gap, % | At most | Seconds | MB | Met |")
    for (name, each), figures in run_all(measure, jobs, jobs=options.jobs, warm_up=runs.warm_up):
        is_lost = isinstance(figures, Failure)
        cells = [str(figures), "NO"] if is_lost else row(name, figures, reference[str(each)])
        missed += cells[-1] == "NO"
        print(f"| {name} | {each} | {' | '.join(cells)} |", flush=True)
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
