"""`solve` and `compare`."""

from __future__ import annotations

import logging
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pyomo_bilincut.core.settings import CutKind
from pyomo_bilincut.engines.choice import choose
from pyomo_bilincut.engines.options import Options
from pyomo_bilincut.modeling.reporting.report import Report
from pyomo_bilincut.reductions.disjunctions import problem_of
from pyomo_bilincut.reductions.scaling import Scaling
from pyomo_bilincut.solving.attempt import Attempt
from pyomo_bilincut.solving.policy import drive
from pyomo_bilincut.solving.progress import on_terminal
from pyomo_bilincut.solving.result import Comparison, Interrupted, Result, Status

logger = logging.getLogger("pyomo_bilincut")


def solve(
    model: Any,
    solver: Any = "auto",
    cuts: CutKind | None = "hull",
    time_limit: float | None = None,
    gap: float = 1e-4,
    threads: int | None = None,
    tee: bool = False,
    solver_options: Mapping[str, Any] | None = None,
    seed: int = 0,
) -> Result:
    """Solve `model` to global optimality with cuts, and load the best point into its variables.

    `solver` is "auto", "gurobi", "scip", or any other Pyomo solver name or object. `cuts` is
    "hull", "cover" or `None`. `time_limit` covers the whole call. Nothing in the model changes
    but the values of its free variables, and those only if a feasible point was found. Values
    that are feasible already are a warm start, and only a better point replaces them.
    Disjunctions are solved too, and their indicator variables get values.
    """
    options = Options(cuts, time_limit, gap, threads, tee, solver_options, seed)
    return _solve(model, solver, options, load=True)


def compare(
    model: Any,
    solver: Any = "auto",
    cuts: CutKind | None = "hull",
    time_limit: float | None = None,
    gap: float = 1e-4,
    threads: int | None = None,
    tee: bool = False,
    solver_options: Mapping[str, Any] | None = None,
    seed: int = 0,
) -> Comparison:
    """Solve `model` without cuts and then with them, leaving it as it was.

    The arguments are those of `solve`. Each side has the whole `time_limit` and the same start.
    """
    options = Options(cuts, time_limit, gap, threads, tee, solver_options, seed)
    # Loading the model once, off the clock, settles "auto" and imports the solver for both.
    problem = problem_of(model)
    backend, note = choose(solver, Scaling(problem), replace(options, tee=False))
    backend.close()
    if solver == "auto":
        solver = backend.name

    baseline = _solve(model, solver, replace(options, cuts=None), load=False, note=note)
    try:
        strengthened = _solve(model, solver, options, load=False, note=note)
    except KeyboardInterrupt as stop:
        raise Interrupted(baseline, *getattr(stop, "results", ())) from None
    comparison = Comparison(baseline, strengthened, problem.extraction.maximize)
    if comparison.contradiction:
        logger.error("CONTRADICTION: %s. Trust neither result.", comparison.contradiction)
    return comparison


def _solve(model: Any, solver: Any, options: Options, *, load: bool, note: str = "") -> Result:
    with on_terminal(not options.tee):
        return _run(model, solver, options, load, note)


def _run(model: Any, solver: Any, options: Options, load: bool, note: str) -> Result:
    started = time.perf_counter()
    attempt = Attempt(problem_of(model), solver, options, started)
    attempt.findings.notes += [*attempt.problem.notes, note]
    try:
        attempt.start_from_held_values()
        status = drive(attempt)
    except KeyboardInterrupt:
        status = "interrupted"
    finally:
        attempt.backend.close()
    findings = attempt.findings
    if options.cuts is not None and findings.report is None:
        findings.report = _report_without_cuts(status, attempt)
        if options.tee:
            print(*findings.report.notes)
    if load and findings.point is not None and status not in ("infeasible", "unbounded"):
        attempt.problem.load(findings.point)
    result = findings.result(status, attempt.backend.name)
    if status == "interrupted":
        raise Interrupted(result)
    return result


def _report_without_cuts(status: Status, attempt: Attempt) -> Report:
    if not attempt.search.has_products:
        note = "The solver needed no cuts: the model has no product or quotient of variables."
    elif status in ("optimal", "infeasible", "unbounded"):
        note = "The solver needed no cuts: it finished before a search for them could pay."
    else:
        note = "No cuts were sought, for lack of time."
    return Report(initial_bound=None, bound=None, cuts=0, rounds=0, seconds=0.0, notes=(note,))
