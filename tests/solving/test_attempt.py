"""Bounds and cuts written by hand, some wrong on purpose, against the real solvers."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_bilincut import Report
from pyomo_bilincut.core.cuts import LinearCut
from pyomo_bilincut.core.strengthening import Strengthening
from tests.models import one_product, separable
from tests.solving.problems import DIRECT, attempt_on, hard, two

each_solver = pytest.mark.parametrize("solver", [*DIRECT, "gurobi_direct"])
WHOLE = {"domain": pyo.Integers}


def cut(weights, rhs):
    """Over x, y and x*y."""
    columns = np.flatnonzero(weights)
    return LinearCut("hull", (0,), columns, np.array(weights, float)[columns], rhs)


def found(*cuts, lower=(0, 0), upper=(1, 1), incumbent=None, **more):
    return Strengthening(
        np.array(lower, float),
        np.array(upper, float),
        [],
        linear_cuts=list(cuts),
        incumbent=None if incumbent is None else np.array(incumbent, float),
        **more,
    )


def finish(attempt, strengthening):
    assert attempt.search.accept(strengthening)
    attempt.hand_over(strengthening)
    return attempt.findings.result(attempt.run(), attempt.backend.name)


@each_solver
@pytest.mark.parametrize(
    ("strengthening", "optimum"),
    [
        (found(cut([1, 1, 0], 1.5)), 1.5),
        (found(cut([0, 0, 2], 1.28)), 1.6),
        (found(cut([-1, 0, 1], 0)), 1.25),
        (found(lower=(0.8, 0)), 1.1125),
        (found(upper=(1, 0.4)), 1.025),
    ],
)
def test_cuts_and_bounds_reach_the_solver(solver, strengthening, optimum):
    result = finish(attempt_on(one_product(), solver), strengthening)
    assert result.objective == pytest.approx(optimum, rel=2e-4)


@each_solver
def test_a_bound_under_a_cutoff_counts_up_to_that_cutoff(solver):
    attempt = attempt_on(
        two(lambda x, y: [x * y >= 1], lambda x, y: x + y, (0, 3), **WHOLE), solver
    )
    result = finish(attempt, found(cut([1, 1, 0], 3), upper=(3, 3), incumbent=(1, 1)))
    assert (result.status, result.objective, result.bound) == ("optimal", 2.0, 2.0)


@each_solver
@pytest.mark.parametrize("incumbent", [(0.6, 0.6), None])
def test_infeasible_after_a_hand_over_proves_nothing(solver, incumbent):
    strengthening = found(cut([-1, -1, 0], -0.9), incumbent=incumbent)
    result = finish(attempt_on(one_product(), solver), strengthening)
    assert (result.status, result.bound) == ("error", None)


@each_solver
def test_the_solver_improves_on_the_incumbent(solver):
    m = two(lambda x, y: [x + y <= 1], lambda x, y: x * y + 3, sense=pyo.maximize)
    result = finish(attempt_on(m, solver), found(cut([0, 0, 1], 0.09), incumbent=(0.1, 0.9)))
    assert result.status == "optimal" and result.objective == pytest.approx(3.25, rel=2e-4)


@pytest.mark.parametrize("solver", DIRECT)
@pytest.mark.parametrize("wrong", [cut([-1, -1, 0], -0.9), cut([1, 1, 0], 1.5)])
def test_a_cut_that_rules_out_a_known_point_is_caught(solver, wrong):
    attempt = attempt_on(one_product(), solver)
    attempt.findings.offer(np.array([0.6, 0.6]))
    attempt.hand_over(found(wrong))
    assert attempt.run() == "error"
    attempt.restart()
    result = attempt.findings.result(attempt.run(), solver)
    assert result.status == "optimal" and result.objective == pytest.approx(1, rel=2e-4)
    assert "ruled out" in result.message


@pytest.mark.parametrize(
    "doubtful", [found(incumbent=(0.1, 0.1), bound=0.2), found(bound=1.5), found(conflict=[])]
)
def test_nothing_is_taken_from_a_doubtful_loop(doubtful):
    attempt = attempt_on(one_product(), "scip")
    attempt.findings.offer(np.array([0.6, 0.6]))
    assert not attempt.search.accept(doubtful)
    assert (attempt.findings.objective, attempt.findings.bound) == (1.2, -np.inf)


@pytest.mark.parametrize(("claimed", "kept"), [(0.9, 0.9), (1.00001, 1.0), (1.3, None)])
def test_the_loops_bound_counts_unless_its_own_point_passes_it(claimed, kept):
    attempt = attempt_on(one_product(), "scip")
    assert attempt.search.accept(found(incumbent=(0.5, 0.5), bound=claimed)) == (kept is not None)
    assert attempt.findings.result("time_limit", "scip").bound == kept


@each_solver
@pytest.mark.parametrize("scale", [1e-8, 1, 1e8])
def test_a_bound_that_is_refuted_later_leaves_the_result_the_report_and_the_trace(solver, scale):
    attempt = attempt_on(two(lambda x, y: [x * y >= 0.25], lambda x, y: scale * (x + y)), solver)
    attempt.findings.report = Report(0.5 * scale, 1.3 * scale, cuts=1, rounds=1, seconds=0.0)
    assert attempt.search.accept(found(bound=1.3 * scale))
    attempt.findings.offer(np.array([0.6, 0.6]))
    result = attempt.findings.result("time_limit", solver)
    assert (result.bound, result.report.bound, result.report.cuts) == (None, None, 0)
    assert {bound for _, bound, _ in result.trace} == {None}

    result = attempt.findings.result(attempt.run(), solver)
    assert result.status == "optimal" and result.bound / scale == pytest.approx(1, rel=2e-4)
    assert result.trace[0][1] is None


@each_solver
def test_the_solvers_bound_falls_with_the_cuts_that_it_held(solver):
    attempt = attempt_on(one_product(), solver)
    assert finish(attempt, found(cut([1, 1, 0], 1.5))).bound == pytest.approx(1.5, rel=2e-4)
    attempt.findings.offer(np.array([0.6, 0.6]))
    assert attempt.findings.bound == -np.inf


def test_a_point_that_fails_the_check_is_never_optimal():
    m = two(lambda x, y: [x * y >= 0.25, x + y <= 0.9998, x * x >= 0.1], lambda x, y: x + y)
    m.x.setub(0.5)
    m.y.setub(0.4998)
    attempt = attempt_on(m, "scip", solver_options={"numerics/feastol": 1e-3})
    result = attempt.findings.result(attempt.run(), "scip")
    assert (result.status, result.objective) == ("error", None)
    assert "not feasible" in result.message


def test_cuts_stay_within_gurobis_licence():
    m = one_product()
    m.filler = pyo.Constraint(range(1990), rule=lambda m, k: m.x + m.y <= 2 + k)
    cuts = [cut([1, 1, 0], 1.5)] + [cut([1, 1, 0], k / 50) for k in range(50)]
    assert finish(attempt_on(m, "gurobi"), found(*cuts)).objective == pytest.approx(1.5, rel=2e-4)


@pytest.mark.parametrize("solver", DIRECT)
def test_a_stopped_search_goes_on_to_the_same_optimum(solver):
    m = separable(size=10, terms=4, mixed=True)
    whole, pieces = (attempt_on(m, solver, threads=1) for _ in range(2))
    assert whole.run() == "optimal"
    assert pieces.run(0) == "time_limit"
    seconds = 0.001
    while (status := pieces.run(seconds)) == "time_limit":
        seconds *= 2
    assert status == "optimal"
    assert pieces.findings.objective == pytest.approx(whole.findings.objective, rel=2e-4)


@pytest.mark.parametrize("solver", DIRECT)
def test_the_start_point_reaches_the_solver(solver):
    limit = {"gurobi": {"SolutionLimit": 1}, "scip": {"limits/solutions": 1}}[solver]
    attempt = attempt_on(hard(), solver, solver_options=limit)
    program = attempt.problem.program
    attempt.backend.start_from(program.upper)
    outcome = attempt.backend.run(10, attempt.findings.watch)
    assert outcome.objective == pytest.approx(program.cost.sum())
