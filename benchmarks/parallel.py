"""One solve on many workers: measured on this machine, or simulated."""

from __future__ import annotations

import argparse
import threading
from contextlib import suppress
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import psutil

import pyomo_bilincut as bc
from benchmarks.replay import replay
from benchmarks.runs import build, name_of, warm_up
from pyomo_bilincut.engines.options import Options


def measure(path: Path, solver: str, jobs: int, limit: float) -> tuple[Any, float, float]:
    """The result, and the peak megabytes of the calling process and of a worker."""
    peaks, is_over, own = [0.0, 0.0], threading.Event(), psutil.Process()

    def watch() -> None:
        while not is_over.wait(0.5):
            for process in (own, *own.children()):
                with suppress(psutil.Error):
                    at = int(process is not own)
                    peaks[at] = max(peaks[at], process.memory_info().rss / 2**20)

    threading.Thread(target=watch).start()
    try:
        result = bc.solve(build(path), solver, time_limit=limit, threads=1, jobs=jobs)
    finally:
        is_over.set()
    return result, peaks[0], peaks[1]


def print_measured(options: argparse.Namespace) -> None:
    warm_up()
    print("| Model | Jobs | Status | Objective | Gap, % | Seconds | MB, caller | MB, worker |")
    speedups = []
    for path in options.files:
        seconds = []
        for jobs in (1, options.jobs):
            result, own, other = measure(path, options.solver, jobs, options.time_limit)
            seconds.append(result.seconds)
            gap = 100 * (1.0 if result.gap is None else result.gap)
            figures = f"{result.objective} | {gap:.2f} | {result.seconds:.1f} | {own:.0f}"
            print(f"| {name_of(path)} | {jobs} | {result.status} | {figures} | {other:.0f} |")
        speedups.append(seconds[0] / seconds[1])
    print(f"Speedup, as a geometric mean: {geometric_mean(speedups):.2f}")


def print_simulated(options: argparse.Namespace) -> None:
    warm_up()
    print("| Model | Jobs | Objective | Bound | Work on the clock | Idle, % |")
    for path in options.files:
        for jobs in options.simulate:
            limits = Options("hull", threads=1, work_limit=options.time_limit, jobs=jobs)
            driver, workers = replay(build(path), options.solver, limits)
            state, clock = driver.state, driver.budget.spent
            idle = 100 - 100 * (clock + workers.work) / (jobs * clock)
            figures = f"{state.objective:.7g} | {state.bound:.7g} | {clock:.1f} | {idle:.0f}"
            print(f"| {name_of(path)} | {jobs} | {figures} |", flush=True)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.parallel", description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--solver", default="scip")
    parser.add_argument("--jobs", type=int, default=2, help="to compare with one")
    parser.add_argument("--time-limit", type=float, default=60.0)
    parser.add_argument("--simulate", type=int, nargs="+", metavar="JOBS")
    options = parser.parse_args(arguments)
    (print_simulated if options.simulate else print_measured)(options)


if __name__ == "__main__":
    main()
