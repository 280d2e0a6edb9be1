"""Models of many blocks: how the effort for one gap grows with their number, and with workers."""

from __future__ import annotations

import argparse
import resource
import runpy
import time
from functools import partial
from pathlib import Path

from benchmarks.replay import replay
from benchmarks.runs import warm_up
from pyomo_bilincut.engines.options import Options
from pyomo_bilincut.running.processes import Failure
from pyomo_bilincut.running.runner import run_all
from pyomo_bilincut.solving.api import solved


def measure(options: argparse.Namespace, name: str, jobs: int) -> tuple[float, float, float, float]:
    """The gap, the seconds, the caller's work and its peak megabytes beyond those at the start."""
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    model, began = runpy.run_path(str(options.script))["model"](name), time.perf_counter()
    limit = {"work_limit" if options.simulate else "time_limit": options.limit}
    limits = Options("hull", gap=options.gap, threads=1, jobs=jobs, **limit)
    if options.simulate:
        driver, _ = replay(model, options.solver, limits)
        objective, bound, work = driver.state.objective, driver.state.bound, driver.budget.spent
        gap = (objective - bound) / max(abs(objective), abs(bound))
    else:
        result = solved(model, options.solver, limits, load=False)
        gap, work = 1.0 if result.gap is None else result.gap, result.work
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    return gap, work if options.simulate else time.perf_counter() - began, work, memory / 1024


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.blocks", description=__doc__)
    parser.add_argument("script", type=Path, help="with a function `model(name)`")
    parser.add_argument("names", nargs="+", help="such as sites-20-2 sites-200-2")
    parser.add_argument("--jobs", type=int, nargs="+", default=[1])
    parser.add_argument("--simulate", action="store_true", help="with counted work as the clock")
    parser.add_argument("--gap", type=float, default=0.005)
    parser.add_argument("--limit", type=float, default=600.0, help="seconds for each solve")
    parser.add_argument("--solver", default="scip")
    options, last = parser.parse_args(arguments), None
    print("| Model | Jobs | Gap, % | Seconds | Over the row above | Work | MB |")
    for name in options.names:
        for jobs in options.jobs:
            # Each has a process of its own, for the peak of its memory.
            ((_, figures),) = run_all(partial(measure, options, name), [jobs], warm_up=warm_up)
            if isinstance(figures, Failure):
                raise SystemExit(f"{name}: {figures.message}")
            gap, seconds, work, memory = figures
            cells = f"{100 * gap:.2f} | {seconds:.1f} | {seconds / (last or seconds):.2f}"
            print(f"| {name} | {jobs} | {cells} | {work:.1f} | {memory:.0f} |", flush=True)
            last = seconds


if __name__ == "__main__":
    main()
