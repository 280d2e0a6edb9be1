import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.appsi.solvers import MAiNGO
from pyomo.contrib.solver.common.factory import SolverFactory as NewSolverFactory

import pyomo_bilincut as bc
from pyomo_bilincut.engines.through_pyomo.interfaces import find
from pyomo_bilincut.errors import SolverUnavailableError
from pyomo_bilincut.solving import schedule
from tests.models import one_product
from tests.solving import problems
from tests.solving.problems import (
    claim_of,
    hard_knapsack,
    knapsack,
    optional,
    solver_on,
    state,
    two,
)


@pytest.mark.parametrize(
    "solver",
    [
        lambda: "gurobi_direct",
        lambda: "gurobi_persistent",
        lambda: "scip_direct",
        lambda: pyo.SolverFactory("gurobi_direct"),
        lambda: NewSolverFactory("scip_direct"),
    ],
)
@pytest.mark.parametrize("name", ["product", "maximised with a constant", "integers", "fixed"])
def test_any_interface_gives_the_optimum_despite_a_dual_suffix(solver, name, capfd):
    build, optimum = problems.QUADRATIC[name]
    m = build()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    result = bc.solve(m, solver(), time_limit=20, threads=1, seed=3)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, rel=2e-4)
    assert pyo.value(m.cost) == pytest.approx(result.objective)
    assert m.cost.sense * (result.bound - optimum) <= 1e-6
    assert m.dual.active and m.component("_bilincut") is None
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("solver", ["gurobi_direct", "scip_direct"])
def test_statuses_come_through(solver):
    assert bc.solve(problems.infeasible(), solver).status == "infeasible"
    assert bc.solve(problems.with_ray(problems.infeasible()), solver).status == "infeasible"
    assert bc.solve(problems.with_ray(one_product()), solver).status == "unbounded"
    assert bc.solve(two(lambda x, y: [x * y == 0.5], None), solver).status == "optimal"


def test_a_point_at_the_time_limit_is_not_taken_for_a_bound():
    result = bc.solve(problems.hard(), "gurobi_direct", cuts=None, time_limit=1.5, threads=1)
    assert result.status == "time_limit"
    assert result.gap > 0.01


@pytest.mark.parametrize("solver", [optional("xpress")])
def test_a_local_solver_proves_nothing(solver):
    m = problems.QUADRATIC["squares"][0]()
    result = bc.solve(m, solver, cuts=None)
    assert (result.status, result.bound) == ("feasible", None)
    assert m.x.value**2 + m.y.value**2 >= 1 - 1e-5
    m.rows.add(m.x + m.y <= 0.9)
    assert bc.solve(m, solver, cuts=None).status == "error"


@pytest.mark.parametrize("solver", [optional("cplex"), optional("xpress")])
def test_a_small_licence_is_named(solver):
    m = two(lambda x, y: [x * x + y * y <= 1], lambda x, y: x)
    m.more = pyo.Var(range(5000), bounds=(0, 1))
    m.cost.expr += sum(m.more.values())
    with pytest.raises(SolverUnavailableError, match="licence"):
        bc.solve(m, solver, cuts=None)
        pytest.skip(f"{solver} has a full licence")


@pytest.mark.parametrize("solver", ["highs", "appsi_highs"])
def test_any_solver_proves_a_linear_optimum(solver):
    result = bc.solve(problems.QUADRATIC["linear"][0](), solver)
    assert (result.status, result.objective, result.bound) == ("optimal", 0.5, 0.5)


def test_a_solver_that_raises_gives_an_error_status():
    result = bc.solve(one_product(), "highs", cuts=None)
    assert result.status == "error" and "degree" in result.message


def test_an_unknown_solver_is_named(capfd):
    with pytest.raises(SolverUnavailableError, match="gorubi"):
        bc.solve(one_product(), "gorubi")
    assert capfd.readouterr() == ("", "")


def test_a_solver_object_keeps_its_options():
    solver = pyo.SolverFactory("gurobi_direct")
    solver.options["MIPGap"] = 0.5
    result = bc.solve(problems.hard(), solver, cuts=None, time_limit=20, threads=1)
    assert dict(solver.options) == {"MIPGap": 0.5}
    assert result.status == "optimal" and result.gap > 0.01


class Renamed:
    """Gurobi behind the name and the words of an interface that cannot be installed here."""

    def __init__(self, name, word=None, limit=None):
        self.name, self._word, self._limit = name, word, limit

    def available(self):
        return True

    def solve(self, model, options, **arguments):
        limit = {"TimeLimit": options[self._limit]} if self._limit else {}
        solver = pyo.SolverFactory("gurobi_direct")
        found = solver.solve(model, options={"Threads": 1, **limit}, **arguments)
        if self._word:
            found.solver.termination_condition = pyo.TerminationCondition[self._word]
        return found


@pytest.mark.parametrize(
    "words",
    [("maingo", "optimal", "maxTime"), ("glpk", "feasible", "tmlim"), ("cbc", "error", "seconds")],
)
def test_a_time_limit_is_one_whatever_the_interface_calls_it(words):
    result = bc.solve(hard_knapsack(), Renamed(*words), time_limit=0.4)
    assert result.status == "time_limit"


def test_the_word_optimal_is_no_bound():
    result = bc.solve(one_product(), Renamed("couenne"), cuts=None)
    assert (result.status, result.bound) == ("feasible", None)
    assert result.objective == pytest.approx(1, rel=2e-4)


def test_settings_that_reach_no_solver_are_named():
    message = bc.solve(knapsack(), Renamed("novel"), time_limit=20).message
    assert "time limit did not reach novel" in message and "gap did not reach novel" in message


@pytest.mark.parametrize("solver", ["gurobi_direct", optional("cplex")])
def test_with_sos_constraints_the_points_value_is_not_taken_for_a_bound(solver):
    random = np.random.default_rng(3)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(30), range(3), bounds=(0, 1))
    m.one = pyo.SOSConstraint(range(30), rule=lambda m, i: list(m.x[i, :]), sos=1)

    def total():
        return sum(int(random.integers(1, 50)) * x for x in m.x.values())

    m.rows = pyo.Constraint(range(5), rule=lambda m, _: total() <= 400)
    m.gain = pyo.Objective(expr=total(), sense=pyo.maximize)
    loose = bc.solve(m, solver, gap=0.2, threads=1)
    assert loose.status == "optimal" and loose.bound >= bc.solve(m, "scip").objective - 1e-6


def test_a_shorter_time_limit_on_the_object_stands():
    solver = pyo.SolverFactory("gurobi_direct")
    solver.options["timelimit"] = 0.05
    assert bc.solve(hard_knapsack(), solver, gap=0, threads=1).status == "time_limit"


@pytest.mark.parametrize("solver", ["highs", "appsi_highs"])
def test_highs_takes_another_thread_count_each_time(solver):
    for threads in (1, 3, None):
        assert bc.solve(knapsack(), solver, threads=threads).status == "optimal"


def test_highs_leaves_its_callers_thread_pool_alone():
    def afterwards():
        bc.solve(knapsack(), "highs", threads=1)
        return pyo.SolverFactory("highs").solve(knapsack(), options={"threads": 3})

    with ThreadPoolExecutor(1) as fresh:
        pyo.assert_optimal_termination(fresh.submit(afterwards).result())


def test_maingo_is_found_under_the_name_that_pyomo_gives_it(monkeypatch):
    monkeypatch.setattr(MAiNGO, "available", lambda self: True)
    name, solver = find("maingo")
    assert name == "maingo" and isinstance(solver, MAiNGO)


def test_variables_outside_a_block_keep_their_values():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1), initialize=0.123)
    m.part = pyo.Block()
    m.part.y = pyo.Var(bounds=(0, 1))
    m.part.row = pyo.Constraint(expr=m.x * m.part.y >= 0.25)
    m.part.cost = pyo.Objective(expr=m.x + m.part.y)
    before = state(m)
    assert claim_of(solver_on(m.part, "scip_direct")).status == "optimal"
    assert state(m) == before


@pytest.mark.parametrize(("solver", "tee"), [("scip_direct", True), ("scip_persistent", False)])
def test_a_log_longer_than_a_pipe_does_not_hang_scip(solver, tee, pytestconfig):
    script = f"""
import pyomo_bilincut as bc
from pyomo.common import tee
from tests.solving.problems import hard_knapsack
before = tee.OVERRIDE_CAPTURE_OUTPUT
chatty = {{"display/verblevel": 4, "display/freq": 1, "display/headerfreq": 1, "limits/nodes": 600}}
result = bc.solve(hard_knapsack(), {solver!r}, cuts=None, tee={tee}, solver_options=chatty)
assert result.status == "time_limit" and tee.OVERRIDE_CAPTURE_OUTPUT == before
"""
    # A process of its own, since no timeout can end a wait that holds the GIL.
    command = [sys.executable, "-c", script]
    log = subprocess.check_output(command, cwd=pytestconfig.rootpath, timeout=120)
    assert len(log) > 2**16 if tee else log == b""


def test_scip_is_silent_off_the_main_thread(capfd):
    with ThreadPoolExecutor(1) as pool:
        result = pool.submit(bc.solve, knapsack(), "scip_direct", cuts=None).result()
    assert result.status == "optimal"
    assert capfd.readouterr() == ("", "")


def test_an_easy_model_is_finished_before_our_search_begins(monkeypatch):
    monkeypatch.setattr(schedule, "ONLY_TRY", 5.0)
    result = bc.solve(one_product(), "gurobi_direct")
    assert result.objective == pytest.approx(1, rel=2e-4)
    assert "needed no cuts" in result.report.notes[0]
