"""The whole way through our real search and the real solvers."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_bilincut as bc
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.cuts import LinearCut
from pyomo_bilincut.core.strengthening import Strengthening
from pyomo_bilincut.engines.native import HandOver, NativeEngine
from pyomo_bilincut.engines.options import Options
from pyomo_bilincut.modeling.problem import Problem
from pyomo_bilincut.reductions.chain import Chain
from pyomo_bilincut.solving.api import solved
from tests.models import separable
from tests.solving import problems

pytestmark = pytest.mark.parametrize("solver", problems.DIRECT)


@pytest.fixture(autouse=True)
def no_first_turn(monkeypatch):
    problems.skip_first_turn(monkeypatch)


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


def test_trouble_with_cuts_leaves_the_answer_to_the_plain_solver(solver, monkeypatch):
    m, handed = separable(size=14, mixed=True), []

    def spoiled(engine, shares_parts, budget):
        """A cut that leaves nothing."""
        handed.append(problem := Problem(m))
        wrong = LinearCut("hull", (0,), np.array([0, 1]), np.array([1.0, 1.0]), 3.0)
        found = Strengthening(problem.lower, problem.upper, [], linear_cuts=[wrong])
        return HandOver(problem, found, Chain())

    monkeypatch.setattr(NativeEngine, "hand_over", spoiled)
    options = Options("hull", threads=1, disabled=frozenset({"tree", "range reduction"}))
    result, exact = solved(m, solver, options, load=False), bc.solve(m, solver, cuts=None)
    assert handed and result.status == "optimal"
    assert result.objective == pytest.approx(exact.objective, rel=2e-4)


def test_models_with_no_optimum(solver):
    assert bc.solve(problems.infeasible(), solver).status == "infeasible"
    assert bc.solve(problems.with_ray(separable()), solver).status == "unbounded"


def test_tee_prints_a_line_a_round(solver, capsys):
    result = bc.solve(separable(), solver, tee=True)
    assert capsys.readouterr().out.count("bilincut round") >= result.report.rounds > 0


def test_a_point_given_between_turns_is_taken_and_the_tree_is_kept(solver):
    m = separable(40, 6, mixed=True)
    no_luck = {"Heuristics": 0, "NLPHeur": 0} if solver == "gurobi" else None
    engine = problems.solver_on(m, solver, gap=0, threads=1, solver_options=no_luck)
    problem, search = Problem(m), NativeEngine(Problem(m), Options("hull", threads=1))
    good = search.run(Budget(0.5), problems.unwatched).point

    first, best = engine.run(Budget(0.02), problems.unwatched), []
    engine.start_from(good)
    second = engine.run(Budget(0.5), lambda bound, objective: best.append(objective))
    engine.close()
    assert first.can_go_on and second.bound >= first.bound and second.nodes > first.nodes
    before = math.inf if first.point is None else problem.objective_at(first.point)
    assert min(best) <= problem.objective_at(good) + 1e-6 < before


def test_a_limit_of_the_users_own_ends_the_turns(solver):
    limit = {"gurobi": {"NodeLimit": 3}, "scip": {"limits/bestsol": 2}}[solver]
    result = bc.solve(separable(100, 8, mixed=True), solver, gap=0, solver_options=limit, threads=1)
    assert result.status == "time_limit" and "stopped with status" in result.message


@pytest.mark.parametrize("threads", [1, 2])
def test_a_run_under_a_work_limit_repeats_with_tee_or_without(solver, threads):
    def run(tee):
        m = separable(100, 8, mixed=True)
        result = bc.solve(m, solver, gap=0, threads=threads, tee=tee, work_limit=0.6)
        values = [variable.value for variable in m.component_data_objects(pyo.Var)]
        return result.status, values, result.bound, result.nodes, result.work

    assert run(False) == (second := run(True)) and second[0] == "time_limit"
