"""Models of many blocks: how the effort for one gap grows with their number, and with workers."""

from __future__ import annotations

import argparse
import resource
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks import runs
from benchmarks.instances import Scripted
from benchmarks.replay import replay
from pyomo_bilincut.engines.options import Options
from pyomo_bilincut.running.processes import Failure
from pyomo_bilincut.running.runner import run_all
from pyomo_bilincut.solving.api import solved
from pyomo_bilincut.solving.result import relative_gap


def instance(options: argparse.Namespace, name: str) -> runs.Instance:
    return Path(name) if Path(name).suffix else Scripted(name, options.script, (name,))


def measure(options: argparse.Namespace, name: str, jobs: int) -> tuple[float, float, float, float]:
    """The gap, the seconds, the caller's work and its peak megabytes beyond those at the start."""
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    model, began = runs.build(instance(options, name)), time.perf_counter()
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


def in_a_process(task: Callable[[Any], Any], argument: object) -> Any:
    """Each measurement has its own, for the peak of its memory."""
    ((_, figures),) = run_all(task, [argument], warm_up=runs.warm_up)
    if isinstance(figures, Failure):
        raise SystemExit(figures.message)
    return figures


def compare_with_hull(options: argparse.Namespace) -> None:
    print("| Model | Alone: gap, % | Objective | Bound | After hull: gap, % | Objective | Bound |")
    for name in options.names:
        alone, cells = runs.Run(instance(options, name), options.solver, None, options.limit), []
        for run in alone, alone._replace(cuts="hull", variant=runs.THEN_SOLVER):
            result = in_a_process(runs.measure, run)
            ends = result["objective"], result["bound"]
            gap = relative_gap(*ends)
            figures = 100 * (1.0 if gap is None else gap), *ends
            cells += ["none" if figure is None else f"{figure:.6g}" for figure in figures]
        print(f"| {alone.name} | {' | '.join(cells)} |", flush=True)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.blocks", description=__doc__)
    parser.add_argument("script", type=Path, help="with a function `model(name)`")
    parser.add_argument("names", nargs="+", help="such as sites-20-2 sites-200-2, or model files")
    parser.add_argument("--jobs", type=int, nargs="+", default=[1])
    parser.add_argument("--simulate", action="store_true", help="with counted work as the clock")
    parser.add_argument("--gap", type=float, default=0.005)
    parser.add_argument("--limit", type=float, default=600.0, help="seconds for each solve")
    parser.add_argument("--solver", default="scip")
    parser.add_argument("--hull", action="store_true", help="the solver alone, and after cuts")
    options, last = parser.parse_args(arguments), None
    if options.hull:
        return compare_with_hull(options)
    print("| Model | Jobs | Gap, % | Seconds | Over the row above | Work | MB |")
    for name in options.names:
        for jobs in options.jobs:
            gap, seconds, work, memory = in_a_process(partial(measure, options, name), jobs)
            cells = f"{100 * gap:.2f} | {seconds:.1f} | {seconds / (last or seconds):.2f}"
            print(f"| {name} | {jobs} | {cells} | {work:.1f} | {memory:.0f} |", flush=True)
            last = seconds


if __name__ == "__main__":
    main()
