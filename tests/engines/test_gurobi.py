"""Gurobi's environment, licence and errors."""

import gurobipy as gp
import numpy as np
import pytest

import pyomo_bilincut as bc
from pyomo_bilincut.core.strengthening import Strengthening
from pyomo_bilincut.errors import SolverUnavailableError
from tests.models import one_product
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
    [(np.ones(2), {}, 3), (None, {}, 0), (np.ones(2), {"MIPFocus": 1}, 1)],
)
def test_with_our_point_it_works_on_the_bound_unless_the_user_says_otherwise(point, given, focus):
    solver = solver_on(one_product(), "gurobi", solver_options=given)
    solver.add(Strengthening(np.zeros(2), np.ones(2), [], incumbent=point))
    assert solver._model.Params.MIPFocus == focus
    solver.close()
