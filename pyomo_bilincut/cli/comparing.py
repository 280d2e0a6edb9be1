"""`compare`: one run in this process, or a study of many in workers."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path

import pyomo_bilincut as bc
from pyomo_bilincut.cli.arguments import Exit, solve_settings
from pyomo_bilincut.cli.plots import plot_profile, plot_progress
from pyomo_bilincut.cli.study_text import study_text
from pyomo_bilincut.cli.terminal import Activity, Answer, working
from pyomo_bilincut.errors import OptionError
from pyomo_bilincut.files.formats import FileError
from pyomo_bilincut.running.processes import Failure
from pyomo_bilincut.running.runner import run_all
from pyomo_bilincut.solving.result import Comparison, Interrupted
from pyomo_bilincut.study import runs
from pyomo_bilincut.study.inputs import load_model
from pyomo_bilincut.study.study_csv import StudyCsv
from pyomo_bilincut.study.summary import StudyEntry, results_by_side, solve_times, summarise


def is_study(arguments: Namespace) -> bool:
    has_many = len(arguments.files) * arguments.seeds > 1
    return has_many or arguments.csv is not None or arguments.scheduler is not None


def compare_one(path: Path, arguments: Namespace) -> Answer:
    model = load_model(path, arguments.data)
    runs.warm_up(arguments.solver, arguments.cuts)
    try:
        settings = solve_settings(arguments)
        comparison = bc.compare(model, **settings, seed=arguments.seed, tee=arguments.tee)
    except Interrupted as stop:
        known = dict(zip(runs.SIDES, stop.results, strict=False))
        data = {side: known[side].to_dict() if side in known else None for side in runs.SIDES}
        text = "\n".join(["Interrupted.", *(f"{side}, {known[side]}" for side in known)])
        if arguments.plot:
            plot_progress({side: [known[side]] for side in known}, arguments.plot, path.name)
        return Answer({"status": "interrupted", **data}, text, Exit.INTERRUPTED)
    entry = StudyEntry(path, arguments.seed, comparison)
    _plot([entry], arguments)
    return Answer(entry.to_dict(), str(comparison), _code(entry))


def compare_many(arguments: Namespace) -> Answer:
    if arguments.tee:
        raise OptionError("--tee needs one file and one seed, with no --csv or --scheduler.")
    table = arguments.csv and StudyCsv(arguments.csv, bc.__version__)
    total = len(arguments.files) * arguments.seeds
    entries: list[StudyEntry] = []
    with working("compare") as activity:
        try:
            for entry in _entries(arguments, table, activity):
                entries.append(entry)
                activity.line.detail = f"{len(entries)} of {total} runs done"
        except KeyboardInterrupt:
            activity.say(f"interrupted after {len(entries)} of {total} runs")
        places = {path: place for place, path in enumerate(arguments.files)}
        entries.sort(key=lambda entry: (places[entry.file], entry.seed))
        _plot(entries, arguments)
    code = Exit.INTERRUPTED if len(entries) < total else max(map(_code, entries))
    if total == len(entries) == 1:
        only = entries[0].outcome
        text = "The run failed." if isinstance(only, Failure) else str(only)
        return Answer(entries[0].to_dict(), text, code)
    summary = summarise(entries, arguments.time_limit)
    data = {**summary, "pending": total - len(entries), "runs": [e.to_dict() for e in entries]}
    return Answer(data, study_text(entries, summary), code)


def _entries(
    arguments: Namespace, table: StudyCsv | None, activity: Activity
) -> Iterator[StudyEntry]:
    """Every run: those that the CSV has, then the others as they finish."""
    settings = solve_settings(arguments)
    if settings["threads"] is None and (arguments.jobs > 1 or arguments.scheduler):
        # Runs that fight for the cores say nothing about speed.
        settings["threads"] = 1
    seeds = range(arguments.seed, arguments.seed + arguments.seeds)
    waiting, unreadable = [], {}
    for path in arguments.files:
        try:
            source = runs.Source.of(path, arguments.data)
        except FileError as error:
            unreadable[path] = str(error)
            continue
        for seed in seeds:
            run = runs.StudyRun(path, source, seed, settings)
            if table and (earlier := table.finished(run)):
                yield StudyEntry(path, seed, earlier, resumed=True)
            else:
                waiting.append(run)

    if table and waiting and (columns := table.other_settings(waiting[0])):
        activity.say(
            f"{arguments.csv} has {waiting[0].file} with other values for {', '.join(columns)}; "
            "such runs are made anew"
        )
    # Only now, so that a CSV that is refused stays as it was.
    for path, message in unreadable.items():
        activity.say(message)
        if table:
            table.add_unreadable(path, message)
        yield from (StudyEntry(path, seed, Failure(message)) for seed in seeds)

    outcomes = run_all(
        runs.perform,
        waiting,
        jobs=arguments.jobs,
        scheduler=arguments.scheduler,
        warm_up=partial(runs.warm_up, arguments.solver, arguments.cuts),
    )
    with closing(outcomes):
        for run, outcome in outcomes:
            if cause := runs.cause_of_failure(run, outcome):
                activity.say(f"{run.file}, seed {run.seed}: {cause}")
            if table:
                table.add(run, outcome)
            yield StudyEntry(run.file, run.seed, outcome)


def _plot(entries: Sequence[StudyEntry], arguments: Namespace) -> None:
    if not arguments.plot or not any(isinstance(e.outcome, Comparison) for e in entries):
        return
    if len(arguments.files) > 1:
        plot_profile(solve_times(entries), arguments.plot)
    else:
        plot_progress(results_by_side(entries), arguments.plot, arguments.files[0].name)


def _code(entry: StudyEntry) -> Exit:
    outcome = entry.outcome
    if isinstance(outcome, Failure):
        return Exit.FAILED
    if outcome.contradiction:
        return Exit.CONTRADICTION
    has_error = "error" in (outcome.baseline.status, outcome.strengthened.status)
    return Exit.FAILED if has_error else Exit.DONE
