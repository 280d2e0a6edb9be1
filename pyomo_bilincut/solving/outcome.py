"""A finished solve as its result, with the reasons for what it does not claim."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.budget import Budget, Work
from pyomo_bilincut.core.collector import collector_paused
from pyomo_bilincut.core.status import Status
from pyomo_bilincut.diagnosis.advice import Advice, advice_for
from pyomo_bilincut.diagnosis.conflict import Conflict
from pyomo_bilincut.model.nonlinear import has_derivatives
from pyomo_bilincut.modeling.reporting.report import Report
from pyomo_bilincut.modeling.solution import nearest_miss_at, solution_at
from pyomo_bilincut.modeling.verify import guess
from pyomo_bilincut.reductions.factorable import FACTORISING
from pyomo_bilincut.solving.driver import Driver
from pyomo_bilincut.solving.result import Result, relative_gap

_REFUTED_NOTE = "Our search was wrong on this model, so its cuts and bounds were dropped."
_UNLISTED_NOTE = "No time was left to count the cuts, or to list the constraints that gave them."

# By the rows and columns of the search's program.
ADVICE, REPORT = Work("advice", 0.0, 2e-6), Work("report", 0.0, 2e-5)
# Setting up its search and judging it, by the entries of the model.
NEAREST_MISS = Work("nearest miss", 0.0, 2e-5)
# Its search may add this share to the work of the solve.
MISS_SHARE = 0.1
MOST_MISS_WORK = 5.0
# The seconds of the closing steps that it leaves to the others.
LEFT_TO_ADVICE = 0.3


# One pass of the collector over a large model takes seconds.
@collector_paused()
def result_of(
    driver: Driver, status: Status, conflict: Conflict | None = None, miss: Floats | None = None
) -> Result:
    state, shown = driver.state, driver.state.problem.in_model_sense
    has_figures = status not in ("infeasible", "unbounded")
    bound, objective = (state.bound, state.objective) if has_figures else (-math.inf, math.inf)
    closing = driver.budget.for_closing()
    advice = _advice(driver, status, closing)  # The report may move the root's LP.
    proof, report = state.best_proof, _report(driver, status, closing)
    is_near_zero = (
        status == "optimal" and (relative_gap(objective, bound) or 0) > driver.options.gap
    )
    seconds = driver.budget.seconds
    return Result(
        status=status,
        objective=shown(objective),
        bound=shown(bound),
        seconds=seconds,
        nodes=driver.nodes,
        solver=driver.plain.solver.name,
        report=report,
        message=" ".join(dict.fromkeys(filter(None, _notes(driver, status)))),
        trace=driver.trace.points(seconds, bound, objective),
        work=driver.budget.spent,
        point_by=state.point_by if has_figures else None,
        bound_by=proof.source if proof and shown(bound) is not None else None,
        solutions=tuple(
            solution_at(state.problem, point) for _, point in state.gallery.entries if has_figures
        ),
        tolerance=state.slack if is_near_zero and objective - bound <= state.slack else 0.0,
        conflict=conflict,
        advice=advice,
        limit=_limit(driver) if status == "time_limit" else None,
        nearest_miss=None if miss is None else nearest_miss_at(state.problem, miss),
    )


def nearest_miss(driver: Driver) -> Floats | None:
    """For a solve with no solution. Should the point be one after all, the solve gets it."""
    problem, closing = driver.state.problem, driver.budget.for_closing().leaving(LEFT_TO_ADVICE)
    size = len(problem.program.rows.values) + problem.node_count
    if not closing.has_time_for(NEAREST_MISS, size):
        return None
    point = driver.plain.broken_point
    if driver.has_searched and has_derivatives(problem.model):
        from pyomo_bilincut.diagnosis.nearest_miss import least_infeasible

        starts, root = [guess(problem), point], driver.native.search.root_node
        if root is not None and root.solution is not None:
            starts.append(root.box.model_point(root.solution.point)[: problem.model.size])
        budget = closing.step(min(MISS_SHARE * driver.budget.spent, MOST_MISS_WORK))
        point = least_infeasible(
            problem.model, [each for each in starts if each is not None], budget
        )
    is_miss = point is not None and driver.state.offer(point, driver.native.name)
    return point if is_miss else None


def _limit(driver: Driver) -> str:
    """A solver says why it stopped, unless it was for the time that it was given."""
    budget, runs = driver.budget, filter(None, (driver.plain, driver.strengthened))
    if budget.is_spent:
        return "time" if budget.is_out_of_time else "work"
    has_own_reason = any(run.status == "time_limit" and any(run.notes) for run in runs)
    return "solver" if has_own_reason else "time"


def _advice(driver: Driver, status: Status, closing: Budget) -> Advice | None:
    if status not in ("time_limit", "feasible", "error") or _is_cut_short(driver, status):
        return None
    if not (_can_factorise(driver, closing) and closing.has_time_for(ADVICE, _size(driver))):
        return None
    searched, root = driver.native.relaxed(driver.has_searched and not driver.own_proof.is_refuted)
    written = driver.state.problem.statement.extraction.program
    return advice_for(written, searched.model, root, driver.state.point, closing)


def _is_cut_short(driver: Driver, status: Status) -> bool:
    """Whether the limit came within the root, where bounds are still being derived."""
    if status != "time_limit" or not driver.budget.is_spent:
        return False
    if driver.has_searched and driver.native.search.root_node is not None:
        return driver.native.search.forest is None
    return driver.nodes in (0, 1)


def _size(driver: Driver) -> int:
    program = driver.native.relaxed(False)[0].program
    return len(program.rows) + len(program.cost)


def _can_factorise(driver: Driver, closing: Budget) -> bool:
    count = driver.state.problem.node_count
    return driver.has_searched or closing.has_time_for(FACTORISING, count)


def _notes(driver: Driver, status: Status) -> Iterator[str]:
    plain, name = driver.plain, driver.plain.solver.name
    if _is_cut_short(driver, status):
        yield "It came early for a model of this size: raise it before you change the model."
    yield from driver.state.notes
    if driver.own_proof.is_refuted:
        yield _REFUTED_NOTE
    if plain.proof.is_refuted:
        yield f"{name} was wrong on this model, which is numerically hard: its bound is not used."
    if status == "optimal" and plain.broken_point is not None:
        return
    yield from plain.notes
    if driver.strengthened and status != "optimal":
        yield from driver.strengthened.notes
    if status in ("optimal", "infeasible", "unbounded") or plain.proof.is_refuted:
        return
    if plain.proof.claimed > driver.blind_spot.bound:
        yield f"The proof by {name} does not cover the whole model: {driver.blind_spot.reason}."
    elif plain.status == "optimal":
        yield f"{name} says optimal, but shows no such bound."


def _report(driver: Driver, status: Status, closing: Budget) -> Report | None:
    if driver.options.cuts is None:
        return None
    if driver.has_searched and not driver.own_proof.is_refuted and status != "interrupted":
        if closing.has_time_for(REPORT, _size(driver)):
            report = driver.native.report(driver.budget)
            # Only the advice can tell missing bounds from those that the limit left underived.
            return replace(report, notes=tuple(n for n in report.notes if "Give bounds" not in n))
        before, after = map(driver.state.problem.in_model_sense, driver.native.root_bounds)
        return Report(before, after, cuts=0, rounds=0, seconds=0.0, notes=(_UNLISTED_NOTE,))
    if driver.has_searched:
        note = _REFUTED_NOTE if driver.own_proof.is_refuted else "The search was interrupted."
    elif _can_factorise(driver, closing) and not driver.native.can_help:
        note = "The solver needed no cuts: the model has no product or quotient of variables."
    elif status == "optimal" and driver.state.best_proof in driver.own_proofs:
        note = "No cuts were needed: the model is convex, so a local solve proved its optimum."
    elif status in ("optimal", "infeasible", "unbounded"):
        note = "The solver needed no cuts: it finished before a search for them could pay."
    else:
        note = "No cuts were sought, for lack of time."
    return replace(Report(None, None, cuts=0, rounds=0, seconds=0.0), notes=(note,))
