"""Run the peers side by side, and print the tables of docs/benchmarks.md."""

from __future__ import annotations

import argparse
import csv
import sys
import tempfile
from pathlib import Path
from typing import Any

from benchmarks import ablation, tables
from benchmarks.instances import Separable
from benchmarks.runs import (
    COLUMNS,
    FIGURES,
    KEY,
    SCIP_ROOT,
    THEN_SOLVER,
    TRANSFORMATION,
    UNLICENSED,
    Run,
    measure,
    warm_up,
)
from pyomo_bilincut.cli.plots import plot_profile
from pyomo_bilincut.files.formats import READABLE, uncompressed
from pyomo_bilincut.study.run_log import RunLog
from pyomo_bilincut.study.runner import Failure, run_all

# The defaults were tuned on seeds 1 to 16.
FIRST_SEED = 101
TERMS_PER_ROW = 5


def parse(arguments: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    add = parser.add_argument
    add("measure", choices=["solve", "ablation", "root", "scale"], help="root is for root bounds")
    add("--sizes", type=int, nargs="+", default=[50], help="rows of the generated instances")
    add("--seeds", type=int, default=8, help=f"instances for each sign, from seed {FIRST_SEED}")
    add("--folder", type=Path, help="take the model files here instead")
    add("--where", metavar="COLUMN=VALUE", help="only these lines of the folder's reference.csv")
    add("--solvers", nargs="+", default=["gurobi", "scip"])
    add("--cuts", nargs="+", default=["cover", "hull"], choices=["cover", "hull"])
    add("--parts", nargs="+", default=ablation.PARTS, choices=ablation.PARTS, help="to leave out")
    add("--threads", type=int, default=1, help="for each solve")
    add("--time-limit", type=float, default=60.0)
    add("--jobs", type=int, default=1)
    add("--csv", type=Path, help="keep each run here; a rerun skips the runs that it holds")
    add("--profile", type=Path, help="draw a performance profile of the solves")
    return parser.parse_args(arguments)


def read_reference(folder: Path | None) -> tables.Reference:
    if folder is None or not (folder / "reference.csv").exists():
        return {}
    with (folder / "reference.csv").open(newline="") as file:
        return {line["name"]: line for line in csv.DictReader(file)}


def instances(options: argparse.Namespace, reference: tables.Reference) -> list[Any]:
    if options.folder is None:
        return [
            Separable(signs, size, 100 * TERMS_PER_ROW / size, FIRST_SEED + seed)
            for size in options.sizes
            for signs in ("nonneg", "mixed")
            for seed in range(options.seeds)
        ]
    paths = sorted(options.folder.iterdir())
    paths = [path for path in paths if uncompressed(path).suffix[1:].lower() in READABLE]
    if options.where:
        column, _, value = options.where.partition("=")
        paths = [path for path in paths if reference.get(path.stem, {}).get(column) == value]
    return paths


def runs_of(instance: Any, options: argparse.Namespace) -> list[Run]:
    if options.measure in ("solve", "ablation"):
        peers: list[tuple[str | None, str | None]] = [(cuts, None) for cuts in options.cuts]
        if options.measure == "ablation":
            peers = [(cuts, THEN_SOLVER) for cuts in options.cuts]
            peers += [("hull", part) for part in (None, *options.parts)]
        return [
            Run(instance, solver, cuts, options.time_limit, options.threads, variant)
            for solver in options.solvers
            for cuts, variant in [(None, None), *peers]
        ]
    runs = [Run(instance, TRANSFORMATION, cuts, options.time_limit) for cuts in options.cuts]
    if options.measure == "scale" and getattr(instance, "size", 0) <= min(options.sizes):
        runs.append(Run(instance, SCIP_ROOT, None, options.time_limit))
    return runs


def collect(runs: list[Run], path: Path, jobs: int) -> tables.Results:
    run_log = RunLog(path, COLUMNS, KEY)
    keys = {run: {**run._asdict(), "instance": run.name} for run in runs}
    missing = [run for run in runs if run_log.find(keys[run]) is None]
    for run, outcome in run_all(measure, missing, jobs=jobs, warm_up=warm_up):
        figures = {"status": outcome.message} if isinstance(outcome, Failure) else outcome
        run_log.add(keys[run] | figures)
        print(run.name, run.peer, figures["status"], figures.get("seconds"), file=sys.stderr)
    lines = {run: run_log.find(keys[run]) or {} for run in runs}
    return {
        run: line | {name: float(line[name]) if line[name] else None for name in FIGURES}
        for run, line in lines.items()
        if line["status"] != UNLICENSED
    }


def main(arguments: list[str] | None = None) -> int:
    options = parse(arguments)
    reference = read_reference(options.folder)
    runs = [run for item in instances(options, reference) for run in runs_of(item, options)]
    if not runs:
        sys.exit("There is no model file to run: check --folder and --where.")
    with tempfile.TemporaryDirectory() as scratch:
        results = collect(runs, options.csv or Path(scratch, "runs.csv"), options.jobs)
    if options.measure in ("solve", "ablation"):
        print(tables.each_run(results), tables.families(results), tables.peers(results), sep="\n\n")
        if options.profile:
            plot_profile(tables.times_by_peer(results), options.profile)
    elif options.measure == "root" and reference:
        print(tables.gap_closed(results, reference))
    else:
        print(tables.sizes(results))
    wrong = list(tables.contradictions(results, reference))
    print("", *wrong or ["No bound passes a known feasible value."], sep="\n")
    return 1 if wrong else 0


if __name__ == "__main__":
    sys.exit(main())
