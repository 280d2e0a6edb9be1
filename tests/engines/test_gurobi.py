"""Gurobi's environment, licence and errors."""

import gurobipy as gp
import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_bilincut as bc
from pyomo_bilincut.core.strengthening import Strengthening
from pyomo_bilincut.engines.gurobi import quirks
from pyomo_bilincut.engines.gurobi.engine import GurobiEngine
from pyomo_bilincut.engines.options import Options
from pyomo_bilincut.errors import SolverUnavailableError
from pyomo_bilincut.solving.api import solved
from tests.models import one_product, separable
from tests.solving import problems
from tests.solving.problems import hard, hard_knapsack, solver_on


@pytest.mark.parametrize(("threads", "used"), [(None, 1), (2, 2)])
def test_gurobi_env_holds_unless_the_call_says_otherwise(threads, used, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "gurobi.env").write_text("Threads 1\nSeed 7\nTimeLimit 0.1\nLogFile run.log\n")
    assert bc.solve(hard_knapsack(), "gurobi", gap=0, threads=threads).status == "time_limit"
    log = (tmp_path / "run.log").read_text()
    assert f"up to {used} thread" in log and "Seed  7" in log


@pytest.mark.parametrize("solver", ["gurobi", "gurobi_direct"])
def test_the_default_environment_is_left_alone(solver):
    bc.solve(one_product(), solver, gap=0.5, time_limit=9, threads=1)
    with gp.Model() as model:
        assert (model.Params.MIPGap, model.Params.Threads) == (1e-4, 0)


def test_running_out_of_memory_keeps_the_point_and_the_bound():
    limit = {"MemLimit": 0.004}
    result = bc.solve(hard(), "gurobi", cuts=None, threads=1, solver_options=limit)
    assert result.status == "time_limit" and "MemLimit" in result.message
    assert result.bound < result.objective


def test_a_small_licence_names_its_limit_on_variables():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2001), bounds=(0, 1))
    m.cost = pyo.Objective(expr=sum(m.x.values()))
    with pytest.raises(SolverUnavailableError, match="2000 variables"):
        bc.solve(m, "gurobi")
        pytest.skip("Gurobi has a full licence")


def test_an_expired_licence_is_named(monkeypatch):
    def expired(**_):
        raise gp.GurobiError(gp.GRB.Error.NO_LICENSE, "License expired 2020-01-01")

    monkeypatch.setattr(gp, "Env", expired)
    comparison = bc.compare(one_product())
    for result in (bc.solve(one_product()), comparison.baseline, comparison.strengthened):
        assert (result.status, result.solver) == ("optimal", "scip")
        assert "Gurobi was passed over" in result.message and "expired" in result.message
    with pytest.raises(SolverUnavailableError, match="expired"):
        bc.solve(one_product(), "gurobi")


@pytest.mark.parametrize(
    ("point", "given", "focus"),
    [(np.ones(2), {}, 3), (None, {}, 0), (np.ones(2), {"mipfocus": 0}, 0)],
)
def test_with_our_point_it_works_on_the_bound_unless_the_user_says_otherwise(point, given, focus):
    solver = solver_on(one_product(), "gurobi", solver_options=given)
    solver.add(Strengthening(np.zeros(2), np.ones(2), [], incumbent=point))
    assert solver._model.Params.MIPFocus == focus
    solver.close()


@pytest.fixture
def tokens(monkeypatch):
    """The environments that hold a token of a server that has one."""
    held = []

    class Environment(gp.Env):
        def __init__(self, **arguments):
            assert not held, "A second token was asked for."
            super().__init__(**arguments)
            held.append(self)

        def dispose(self):
            held[:] = [other for other in held if other is not self]
            super().dispose()

    monkeypatch.setattr(gp, "Env", Environment)
    return held


@pytest.fixture
def hand_overs(monkeypatch):
    handed, add = [], GurobiEngine.add
    monkeypatch.setattr(GurobiEngine, "add", lambda *given: handed.append(add(*given)))
    return handed


def solved_without_our_tree():
    options = Options("hull", threads=1, work_limit=1, disabled=frozenset({"tree"}))
    return solved(separable(40, 6, mixed=True), "gurobi", options, load=False)


def test_the_copy_with_our_cuts_shares_the_token(tokens, hand_overs):
    assert solved_without_our_tree().bound is not None
    assert hand_overs and not tokens


def test_one_token_settles_a_model_with_no_optimum(tokens):
    assert bc.solve(problems.with_ray(separable()), "gurobi").status == "unbounded"
    assert bc.solve(problems.infeasible(), "gurobi").conflict.is_minimal
    assert not tokens


@pytest.mark.parametrize("is_named", [False, True])
def test_a_server_takes_turns_without_events_for_nodes(is_named, hand_overs, monkeypatch):
    class Served(gp.Model):
        def optimize(self, callback=None, wheres=None):
            kept = wheres and [where for where in wheres if where != gp.GRB.Callback.MIPNODE]
            super().optimize(callback, wheres=kept)

        def getParamInfo(self, name):
            info = super().getParamInfo(name)
            return (*info[:2], "ours", *info[3:]) if is_named and name == "ComputeServer" else info

    monkeypatch.setattr(gp, "Model", Served)
    assert solved_without_our_tree().report.rounds > 0
    assert bool(hand_overs) != is_named  # A job on a server runs one model at a time.


@pytest.mark.parametrize(("solutions", "rival"), [(1, [2, 3]), (99, None)])
def test_an_answer_is_refuted_by_a_solve_without_its_presolve(solutions, rival):
    with gp.Env(params={"OutputFlag": 0}) as environment, gp.Model(env=environment) as model:
        n, x = model.addVar(ub=2, vtype="I"), model.addVar(ub=3)
        model.setObjective(n * x, gp.GRB.MAXIMIZE)
        # With one solution allowed, this poor start stands for a wrong answer.
        n.Start, x.Start, model.Params.SolutionLimit = 1, 1, solutions
        model.optimize()
        model.Params.SolutionLimit = 99
        assert quirks.rival_without_presolve(model, 1.0) == pytest.approx(rival)
