"""`inspect`, `bound`, `strengthen` and `solve`, each on one file."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyomo_bilincut as bc
from pyomo_bilincut.cli.arguments import LIMITS, Exit, given, solve_settings
from pyomo_bilincut.cli.outputs import model_output, solution_output, start_output, write_solution
from pyomo_bilincut.cli.terminal import Answer, table
from pyomo_bilincut.plugin.command import sizes_of, transform, with_plain_names
from pyomo_bilincut.solving.printing import figure
from pyomo_bilincut.solving.result import Interrupted, Result
from pyomo_bilincut.study.inputs import load_model

if TYPE_CHECKING:
    from pyomo_bilincut.modeling.reporting.report import Report

# As many as fit a screen.
ROWS_SHOWN = 20


def inspect(path: Path, arguments: Namespace) -> Answer:
    model = load_model(path, arguments.data)
    sizes = sizes_of(model)
    report = transform(model, "hull", max_rounds=0)
    usable = sum(row.used for row in report.rows)
    lines = [
        "Variables: {variables} ({integers} integer). Rows: {constraints}.".format(**sizes),
        f"Nonlinear constraints: {len(report.rows)} found, {usable} usable.",
        f"McCormick bound: {figure(report.initial_bound)}",
    ]
    rows = sorted(report.rows, key=lambda row: row.used)
    if shown := rows if arguments.all else rows[:ROWS_SHOWN]:
        cells = [(r.name, "yes", "") if r.used else (r.name, "no", f"{r.reason}") for r in shown]
        lines += ["", table(("row", "usable", "why not"), cells, text_columns=3)]
    if len(shown) < len(rows):
        lines.append(f"... and {len(rows) - len(shown)} more, which --all lists.")
    remedies = {f"Remedy ({row.category}): {row.remedy}": None for row in rows if not row.used}
    return Answer({**sizes, **report.to_dict()}, "\n".join([*lines, *remedies, *report.notes]))


def bound(path: Path, arguments: Namespace) -> Answer:
    model = load_model(path, arguments.data)
    solver, cuts = arguments.solver, arguments.cuts
    if solver is None:
        form = {"form": "linear"} if cuts == "cover" else {}
        report = transform(model, cuts, **form, **given(arguments, *LIMITS))
        return Answer(report.to_dict(), _bounds(report, []))
    result = _result(bc.bound, model, solver=solver, cuts=cuts, **given(arguments, *LIMITS))
    assert result.report is not None
    data = {**result.report.to_dict(), **result.to_dict()}
    del data["report"]
    solved = [(f"relaxation ({result.solver}, {result.status})", figure(result.bound))]
    text = f"{_bounds(result.report, solved)}\n{result.message}".strip()
    return Answer(data, text, _code(result))


def strengthen(path: Path, arguments: Namespace) -> Answer:
    # Pyomo's NL writer is slow to import.
    from pyomo_bilincut.files.write import write

    model = load_model(path, arguments.data)
    options = given(arguments, *LIMITS, "seed", "tee")
    name = "presolve" if arguments.presolve else arguments.cuts
    if arguments.form == "convex":
        name, options["cuts"] = "relax", name
    elif name == "cover":
        options["form"] = arguments.form
    report = transform(model, name, **options)
    output, start = model_output(path, arguments), None
    changes = write(model, output)
    renamed = [change for change in changes if not change[0].startswith("_bilincut")]
    lines = [str(report), f"Wrote {output}."]
    if (objective := getattr(report, "objective", None)) is not None:
        write_solution(model, objective, start := start_output(output), dict(changes))
        lines.append(f"Wrote the start to {start}.")
    if renamed:
        old, new = renamed[0]
        lines.append(
            f"Names changed to fit the format: {len(renamed)}, such as {old} to {new}. "
            "--json lists them; .nl keeps every name, and .mps nearly so."
        )
    data = {**report.to_dict(), "output": str(output), "renamed": renamed}
    data |= {"start": start and str(start)} if arguments.presolve else {}
    return Answer(data, "\n".join(lines))


def solve(path: Path, arguments: Namespace) -> Answer:
    model = load_model(path, arguments.data)
    own = given(arguments, "seed", "tee", "jobs", "scheduler", "checkpoint")
    result = _result(bc.solve, model, **solve_settings(arguments), **own)
    lines = [str(result.report)] if result.report and result.report.rounds else []
    lines.append(str(result))
    output = None
    if arguments.solution and result.solutions:
        output = solution_output(path, arguments)
        write_solution(model, result.objective, output)
        lines.append(f"Wrote {output}.")
    elif arguments.solution:
        lines.append("No solution was written, as none was found.")
    data = {**result.to_dict(), "solution": output and str(output)}
    return Answer(data, "\n".join(lines), _code(result))


def _result(call: Callable[..., Result], model: Any, **settings: Any) -> Result:
    """After Ctrl-C, what is known."""
    try:
        result = call(model, **settings)
    except Interrupted as stop:
        result = stop.results[-1]
    return with_plain_names(result, model)


def _code(result: Result) -> Exit:
    return {"error": Exit.FAILED, "interrupted": Exit.INTERRUPTED}.get(result.status, Exit.DONE)


def _bounds(report: Report, more: list[tuple[str, str]]) -> str:
    lines = [("McCormick", figure(report.initial_bound)), ("strengthened", figure(report.bound))]
    effort = f"Cuts: {report.cuts}. Rounds: {report.rounds}. Seconds: {report.seconds:.2f}."
    return "\n".join([table(("relaxation", "bound"), lines + more), effort, *report.notes])
