"""`bound`: the optimum of the convex relaxation."""

from __future__ import annotations

import math
import time
from contextlib import suppress
from dataclasses import replace
from typing import Any

from pyomo.core import TransformationFactory

import pyomo_bilincut.modeling.transformations  # noqa: F401
from pyomo_bilincut.core.settings import CutKind
from pyomo_bilincut.engines.options import Options
from pyomo_bilincut.errors import ModelError
from pyomo_bilincut.modeling.intake.components import clone_of_block, require_concrete
from pyomo_bilincut.modeling.problem import Problem
from pyomo_bilincut.reductions.disjunctions import Algebraic, algebraic, has_disjunctions
from pyomo_bilincut.solving.attempt import Attempt
from pyomo_bilincut.solving.result import Interrupted, Result, Status

# The part of the time limit that the cut loop may take. One convex solve follows it.
LOOP_SHARE = 0.7
# The gap at which a solver that branches has solved the relaxation.
GAP = 1e-6
# For each solver, settings to try in turn until one gives an exact answer. An error of `e` in
# `v*v <= p*q` is one of `sqrt(e)` in `v` near the apex, so the defaults come last.
SETTINGS: dict[str, tuple[dict[str, Any], ...]] = {
    "gurobi": (
        {"NonConvex": 0, "BarQCPConvTol": 1e-8},
        {"NonConvex": 0, "BarQCPConvTol": 1e-7, "BarHomogeneous": 1, "NumericFocus": 3},
        {"NonConvex": 0},
    ),
    "scip": ({"numerics/feastol": 1e-9}, {}),
    "cplex": ({}, {"emphasis_numerical": 1, "barrier_qcpconvergetol": 1e-6}),
    "xpress": ({}, {"scaling": 0}),
}
_LOOP = "the cut loop's, proved from the duals of its last LP"
_MESSAGES: dict[Status, str] = {
    "infeasible": "The relaxation is infeasible, and so is the model.",
    "unbounded": "The relaxation is unbounded, though the model may not be. "
    "Give bounds to the variables that lack them.",
    "time_limit": "The relaxation was not solved in time.",
    "feasible": "The relaxation was not solved exactly, so another solver may give a better bound.",
    "error": "The relaxation was not solved exactly, and no bound was proved. Try another solver.",
}


def bound(
    model: Any,
    solver: Any = "clarabel",
    cuts: CutKind | None = "hull",
    time_limit: float | None = None,
) -> Result:
    """Bound the optimum of `model` by its convex relaxation with cuts, leaving it as it was.

    `solver` is "clarabel", "gurobi", "scip", "cplex" or "xpress". Integers are relaxed. The
    result has the best bound that was proved, and its `message` says whose that is. With the
    status "optimal" it is the relaxation's optimum. There is never an `objective`.
    """
    started = time.perf_counter()
    options = Options(cuts, time_limit, GAP)
    require_concrete(model)
    if solver == "auto":
        solver = "clarabel"
    copy = _copy_to_relax(model)
    relaxed = copy.model
    report = TransformationFactory("bilincut.relax").apply_to(
        relaxed,
        cuts=cuts,
        relax_integers=True,
        assume_fixed_vars_permanent=True,
        time_limit=None if time_limit is None else LOOP_SHARE * time_limit,
    )
    problem = Problem(relaxed, keep_cuts=True)

    status, attempt, proved = _solve(problem, solver, options, started)
    if status == "infeasible" and report.bound is not None:
        # The cut loop found points, so bad scaling may have misled the solver.
        other = "scip" if solver == "clarabel" else "clarabel"
        second, _, _ = _solve(problem, other, options, started)
        if second != "infeasible":
            attempt.findings.notes.append(f"It says infeasible, which {other} does not confirm.")
            status = second if second in ("time_limit", "interrupted") else "error"

    sign, name = -1.0 if problem.extraction.maximize else 1.0, attempt.backend.name
    by_loop = -math.inf if report.bound is None else sign * report.bound
    best = -math.inf if status == "infeasible" else max(proved, by_loop)
    if status in ("error", "feasible", "unbounded") and best > -math.inf:
        status = "feasible"
    elif status == "feasible":
        status = "error"

    notes = attempt.findings.notes
    notes += [copy.note, _MESSAGES.get(status, "")]
    if best > -math.inf and problem.objective is not None:
        source = f"{name}'s, for the convex relaxation"
        notes.append(f"The bound is {source if proved >= by_loop else _LOOP}.")
    if problem.objective is None and status == "optimal":
        notes += report.notes
    result = replace(
        attempt.findings.result(status, name),
        objective=None,
        bound=problem.in_model_sense(best),
        report=report,
        trace=(),
    )
    if status == "interrupted":
        raise Interrupted(result)
    return result


def _copy_to_relax(model: Any) -> Algebraic:
    if has_disjunctions(model):
        with suppress(ModelError):  # The bound holds without them too, and the report names them.
            return algebraic(model)
    return Algebraic(*clone_of_block(model))


def _solve(
    problem: Problem, solver: Any, options: Options, started: float
) -> tuple[Status, Attempt, float]:
    """How the last try ended, that try, and the best bound of any."""
    tried = []
    for settings in SETTINGS.get(solver, ({},)) if isinstance(solver, str) else ({},):
        attempt = Attempt(problem, solver, replace(options, solver_options=settings), started)
        try:
            status = attempt.run()
        except KeyboardInterrupt:
            status = "interrupted"
        finally:
            attempt.backend.close()
        tried.append(attempt.findings)
        if status not in ("error", "feasible"):
            break
    # A point of the relaxation from one try may refute the bound of another.
    least = min(findings.objective for findings in tried)
    standing = [found.bound for found in tried if not found.exceeds(found.bound, least)]
    return status, attempt, min(max(standing, default=-math.inf), least)
