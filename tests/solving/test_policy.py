"""The whole way through the real cut loop, with the quick try cut to nothing."""

import time

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_bilincut as bc
from pyomo_bilincut.core.cuts import LinearCut
from pyomo_bilincut.core.strengthening import Strengthening
from pyomo_bilincut.engines.options import Options
from pyomo_bilincut.modeling.problem import Problem
from pyomo_bilincut.solving import policy
from pyomo_bilincut.solving.attempt import Attempt
from tests.models import one_product, separable
from tests.solving import problems

pytestmark = pytest.mark.parametrize("solver", problems.DIRECT)


@pytest.fixture(autouse=True)
def no_quick_try(monkeypatch):
    monkeypatch.setattr(policy, "QUICK_TRY_SECONDS", 0.0)
    monkeypatch.setattr(policy, "FIRST_QUICK_TRY_SECONDS", 0.0)


@pytest.mark.parametrize("cuts", ["hull", "cover"])
@pytest.mark.parametrize("mixed", [False, True])
def test_cuts_keep_the_optimum(solver, cuts, mixed):
    comparison = bc.compare(separable(size=14, mixed=mixed), solver, cuts, threads=1)
    baseline, strengthened = comparison.baseline, comparison.strengthened
    assert (baseline.status, strengthened.status) == ("optimal", "optimal")
    assert strengthened.objective == pytest.approx(baseline.objective, rel=2e-4)
    assert strengthened.report.bound > strengthened.report.initial_bound
    assert strengthened.message == ""


@pytest.mark.parametrize("name", problems.QUADRATIC | {"objective": None})
def test_known_optima(solver, name):
    build, optimum = (problems.QUADRATIC | problems.NONLINEAR)[name]
    result = bc.solve(build(), solver)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, rel=2e-4)
    assert result.bound == pytest.approx(optimum, rel=2e-4)


def test_a_row_that_the_loop_cannot_see_still_holds(solver):
    m = separable()
    m.hidden = pyo.Constraint(expr=pyo.exp(m.x[0] + m.y[1]) >= 7)
    comparison = bc.compare(m, solver)
    assert comparison.strengthened.objective == pytest.approx(comparison.baseline.objective, 2e-4)


@pytest.mark.parametrize("has_point", [True, False])
def test_trouble_with_cuts_leads_to_a_plain_solve(solver, has_point, monkeypatch):
    def spoiled(attempt, cuts, share):
        """A cut that leaves nothing."""
        if has_point:
            attempt.findings.offer(np.ones(2))
        wrong = LinearCut("hull", (0,), np.array([0, 1]), np.array([-1.0, -1.0]), -0.9)
        return Strengthening(np.zeros(2), np.ones(2), [], linear_cuts=[wrong])

    monkeypatch.setattr(Attempt, "strengthen", spoiled)
    # With a second thread, plain SCIP may answer before the cut is handed over.
    result = bc.solve(one_product(), solver, threads=1)
    assert result.status == "optimal" and result.objective == pytest.approx(1, rel=2e-4)
    assert "run without" in result.message


def test_models_with_no_optimum(solver):
    assert bc.solve(problems.infeasible(), solver).status == "infeasible"
    assert bc.solve(problems.with_ray(separable()), solver).status == "unbounded"


def test_tee_prints_a_line_a_round(solver, capsys):
    result = bc.solve(separable(), solver, tee=True)
    assert capsys.readouterr().out.count("bilincut round") >= result.report.rounds > 0


def test_a_turn_of_the_solver_ends_between_nodes_and_goes_on(solver):
    attempt = Attempt(
        Problem(separable(40, 6, mixed=True)), solver, Options(threads=1), time.perf_counter()
    )
    assert attempt.run(turn=0.05) == "time_limit" and not attempt.solver_has_stopped
    nodes = attempt.findings.nodes
    attempt.give_best_point()
    attempt.run(turn=1.0)
    attempt.backend.close()
    assert attempt.findings.nodes > nodes >= (solver == "scip")


def test_a_point_given_between_runs_is_taken_and_the_tree_is_kept(solver):
    problem = Problem(separable(40, 6, mixed=True))
    no_luck = {"Heuristics": 0, "NLPHeur": 0} if solver == "gurobi" else None
    options = Options(gap=0.01, threads=1, solver_options=no_luck)
    attempt = Attempt(problem, solver, options, time.perf_counter())
    backend, bounds = attempt.backend, []
    attempt.search.accept(attempt.strengthen("hull", 1.0))

    def run_up_to(nodes):
        backend._model.setParam({"gurobi": "NodeLimit", "scip": "limits/nodes"}[solver], nodes)
        bounds.clear()
        return backend.run(30, lambda bound, objective: bounds.append(bound))

    first = run_up_to(30)
    backend.start_from(attempt.findings.point)
    second = run_up_to(60)
    backend.close()
    assert min(bounds) >= first.bound - 1e-6
    assert second.objective <= attempt.findings.objective + 1e-6 < (first.objective or np.inf)


def test_a_limit_of_the_users_own_ends_the_turns(solver, monkeypatch):
    # On a busy machine the clock would end the turn first, and our tree would get its own.
    monkeypatch.setattr(policy, "TURN_SHARE", 100.0)
    limit = {"gurobi": {"NodeLimit": 3}, "scip": {"limits/nodes": 3}}[solver]
    # Our first search must not have the time to close the gap by itself.
    monkeypatch.setattr(policy, "SEARCH_SHARE", 0.005)
    m = separable(60, 6, mixed=True)
    m.x[0].domain = pyo.Binary
    result = bc.solve(m, solver, gap=0, threads=1, solver_options=limit)
    assert result.status == "time_limit" and "stopped with status" in result.message
