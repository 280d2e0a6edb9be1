"""Run the peers side by side, and print the tables of docs/benchmarks.md."""

from __future__ import annotations

import argparse
import sys
import tempfile
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

from benchmarks import ablation, sets, tables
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
    name_of,
    warm_up,
)
from pyomo_bilincut.cli.plots import plot_profile
from pyomo_bilincut.running.processes import Failure
from pyomo_bilincut.running.runner import run_all
from pyomo_bilincut.study.run_log import RunLog

# The defaults were tuned on seeds 1 to 16.
FIRST_SEED = 101
TERMS_PER_ROW = 5
INSTANCES = Path(__file__).resolve().parents[2] / "shared" / "instances"


def parse(arguments: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    add = parser.add_argument
    measures = ["solve", "ablation", "root", "scale", *sets.SETS]
    add("measure", choices=measures, help="root is for root bounds; from qplib on, a named set")
    add("more_sets", nargs="*", metavar="set", help="more named sets")
    add("--variants", nargs="+", default=[sets.ALONE, sets.SOLVE], choices=sets.VARIANTS)
    add("--instances", type=Path, default=INSTANCES, help="the folder of the named sets")
    add("--only", default="*", metavar="PATTERN", help="only the models of a set with such names")
    add("--in-view", action="store_true", help="leave out the held-out third of a set")
    add("--baseline", type=Path, help="the --csv of an earlier version, to show beside a set's")
    add("--sizes", type=int, nargs="+", default=[50], help="rows of the generated instances")
    add("--seeds", type=int, default=8, help=f"instances for each sign, from seed {FIRST_SEED}")
    add("--folder", type=Path, help="take the model files here instead")
    add("--where", metavar="COLUMN=VALUE", help="only these lines of the folder's reference.csv")
    add("--solvers", nargs="+", default=["gurobi", "scip"])
    add("--cuts", nargs="+", default=["cover", "hull"], choices=["cover", "hull"])
    add("--parts", nargs="+", default=ablation.PARTS, choices=ablation.PARTS, help="to leave out")
    add("--threads", type=int, default=1, help="for each solve")
    add("--time-limit", type=float, help="by default 60 s, or a named set's own")
    add("--jobs", type=int, default=1, help="runs at a time, each in a process of its own")
    add("--csv", type=Path, help="keep each run here; a rerun skips the runs that it holds")
    add("--profile", type=Path, help="draw a performance profile of the solves")
    options = parser.parse_args(arguments)
    if options.more_sets and not {options.measure, *options.more_sets} <= set(sets.SETS):
        parser.error(f"only named sets can be run together: {', '.join(sets.SETS)}")
    if options.baseline and not options.baseline.is_file():
        parser.error(f"there is no baseline {options.baseline}")
    return options


def instances(options: argparse.Namespace) -> list[Any]:
    if options.folder is None:
        return [
            Separable(signs, size, 100 * TERMS_PER_ROW / size, FIRST_SEED + seed)
            for size in options.sizes
            for signs in ("nonneg", "mixed")
            for seed in range(options.seeds)
        ]
    return sets.model_files(options.folder, options.where)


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


def _key(run: Run) -> dict[str, Any]:
    return {**run._asdict(), "instance": run.name}


def stored(runs: list[Run], run_log: RunLog) -> tables.Results:
    """Those of the runs that the file holds."""
    lines = {run: line for run in runs if (line := run_log.find(_key(run))) is not None}
    refused = {run for run, line in lines.items() if line["status"] == UNLICENSED}
    # A model that passes the licence only with our rows counts against us.
    admitted = {run for run, line in lines.items() if line["status"] in tables.ENDINGS} - refused
    refused -= {run for run in refused if _alone(run) in admitted}
    # Pyomo's interface may fail on a model before the licence has refused it.
    refused |= {_alone(run) for run in refused}
    return {
        run: line | {name: float(line[name]) if line[name] else None for name in FIGURES}
        for run, line in lines.items()
        if run not in refused and _alone(run) not in refused
    }


def _alone(run: Run) -> Run:
    return run._replace(cuts=None, variant=None)


def collect(runs: list[Run], path: Path, jobs: int) -> tables.Results:
    run_log = RunLog(path, COLUMNS, KEY)
    missing = [run for run in runs if run_log.find(_key(run)) is None]
    for run, outcome in run_all(measure, missing, jobs=jobs, warm_up=warm_up):
        figures = {"status": outcome.message} if isinstance(outcome, Failure) else outcome
        run_log.add(_key(run) | figures)
        print(run.name, run.peer, figures["status"], figures.get("seconds"), file=sys.stderr)
    return stored(runs, run_log)


def run_set(
    name: str, options: argparse.Namespace, path: Path, everything: dict[Run, Any]
) -> list[str]:
    """Print a named set's tables, add its runs to `everything`, and return what was wrong."""
    chosen = sets.SETS[name]
    folder, seconds = options.instances / chosen.folder, options.time_limit or chosen.seconds
    if not folder.is_dir():
        sys.exit(f"There is no folder {folder}: check --instances.")
    reference, held_out = chosen.reference(folder), chosen.held_out(folder)
    runs = [
        run
        for model in chosen.instances(folder)
        if fnmatch(name_of(model), options.only)
        and not (options.in_view and name_of(model) in held_out)
        for variant in options.variants
        for run in sets.runs_of(model, variant, options.solvers, seconds)
    ]
    results = collect(runs, path, options.jobs)
    everything.update(results)
    reference = reference or tables.best_found(results)
    baseline = stored(runs, RunLog(options.baseline, COLUMNS, KEY)) if options.baseline else {}
    print(f"## {name}, {seconds:g} s", tables.each_run(results, reference), sep="\n\n", end="\n\n")
    unseen = {run: result for run, result in results.items() if run.name in held_out}
    for title, part in (("All models:", results), ("The held-out third:", unseen)):
        if part:
            print(title, tables.summary(part, reference, baseline), "", sep="\n\n", flush=True)
    if skipped := {run.name for run in runs if run not in results}:
        print(f"Gurobi's licence refuses {len(skipped)} models, which are skipped for it.\n")
    return [*tables.contradictions(results, reference), *tables.mishaps(results)]


def run_measure(options: argparse.Namespace, path: Path) -> list[str]:
    reference, options.time_limit = sets.read_reference(options.folder), options.time_limit or 60.0
    runs = [run for item in instances(options) for run in runs_of(item, options)]
    if not runs:
        sys.exit("There is no model file to run: check --folder and --where.")
    results = collect(runs, path, options.jobs)
    if options.measure in ("solve", "ablation"):
        print(tables.each_run(results), tables.families(results), tables.peers(results), sep="\n\n")
        if options.profile:
            plot_profile(tables.times_by_peer(results), options.profile)
    elif options.measure == "root" and reference:
        print(tables.gap_closed(results, reference))
    else:
        print(tables.sizes(results))
    return list(tables.contradictions(results, reference))


def main(arguments: list[str] | None = None) -> int:
    options = parse(arguments)
    with tempfile.TemporaryDirectory() as scratch:
        path = options.csv or Path(scratch, "runs.csv")
        if options.measure in sets.SETS:
            names, results = [options.measure, *options.more_sets], {}
            wrong = [line for name in names for line in run_set(name, options, path, results)]
            if options.profile:
                plot_profile(tables.times_by_peer(tables.run_by_all(results)), options.profile)
        else:
            wrong = run_measure(options, path)
    print("", *wrong or ["No bound passes a known feasible value."], sep="\n")
    return 1 if wrong else 0


if __name__ == "__main__":
    sys.exit(main())
