import json
import os
import pickle
import signal
import subprocess
import sys
import threading

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction

import pyomo_bilincut as bc
from pyomo_bilincut.errors import ModelError, OptionError, SolverUnavailableError
from pyomo_bilincut.solving.result import Interrupted
from tests.models import one_product, separable
from tests.solving import problems
from tests.solving.problems import DIRECT, state, two

KNOWN = problems.QUADRATIC | problems.NONLINEAR
each_solver = pytest.mark.parametrize("solver", DIRECT)


@each_solver
@pytest.mark.parametrize("name", KNOWN)
def test_known_optimum_is_found_and_loaded(solver, name, capfd):
    build, optimum = KNOWN[name]
    m = build()
    result = bc.solve(m, solver)
    assert (result.status, result.solver) == ("optimal", solver)
    assert result.objective == pytest.approx(optimum, rel=2e-4)
    assert result.bound == pytest.approx(optimum, rel=2e-4)
    (objective,) = m.component_data_objects(pyo.Objective)
    assert objective.sense * (result.objective - result.bound) >= 0
    assert pyo.value(objective) == pytest.approx(result.objective, abs=1e-12)
    assert isinstance(result.report, bc.Report)
    assert capfd.readouterr() == ("", "")


@each_solver
@pytest.mark.parametrize(
    ("build", "status"),
    [
        (problems.infeasible, "infeasible"),
        (lambda: problems.with_ray(problems.infeasible()), "infeasible"),
        (lambda: problems.with_ray(one_product()), "unbounded"),
        (lambda: two(lambda x, y: [x >= y], lambda x, y: y, (None, None)), "unbounded"),
        (lambda: two(lambda x, y: [x * y >= 1], lambda x, y: -x, (0, None)), "unbounded"),
        (lambda: two(lambda x, y: [x - x >= 1], lambda x, y: y), "infeasible"),
    ],
)
def test_a_model_with_no_optimum_gets_its_status_and_no_values(solver, build, status):
    m = build()
    before = state(m)
    result = bc.solve(m, solver, time_limit=10)
    assert (result.status, result.objective, result.bound) == (status, None, None)
    assert state(m) == before


@each_solver
def test_a_model_with_no_objective_gets_a_point(solver):
    m = two(lambda x, y: [x * y == 0.5], None)
    result = bc.solve(m, solver)
    assert (result.status, result.objective, result.bound) == ("optimal", None, None)
    assert m.x.value * m.y.value == pytest.approx(0.5, abs=1e-5)


@each_solver
def test_a_model_with_every_variable_fixed_is_evaluated(solver):
    m = one_product()
    m.x.fix(1)
    m.y.fix(0.5)
    assert bc.solve(m, solver).objective == 1.5
    m.y.fix(0.1)
    assert bc.solve(m, solver).status == "infeasible"


@each_solver
def test_time_limit_gives_an_open_gap_and_a_monotone_trace(solver):
    m = problems.at_ones(problems.hard())
    result = bc.solve(m, solver, cuts=None, time_limit=1.5, threads=1)
    assert (result.status, result.report) == ("time_limit", None)
    assert result.bound < result.objective
    times, bounds, _ = zip(*result.trace, strict=True)
    known = [bound for bound in bounds if bound is not None]
    assert list(times) == sorted(times) and known == sorted(known)
    assert result.trace[-1] == (result.seconds, result.bound, result.objective)


@each_solver
def test_no_time_at_all_is_a_time_limit(solver):
    result = bc.solve(problems.hard(), solver, time_limit=0)
    assert result.status == "time_limit"
    assert "No cuts were sought" in str(result.report)


@pytest.mark.parametrize(
    ("solver", "limit"),
    [
        ("gurobi", {"NodeLimit": 3}),
        ("scip", {"limits/totalnodes": 3}),
        ("scip", {"limits/nodes": 3}),
    ],
)
def test_a_limit_in_solver_options_is_obeyed_and_named(solver, limit):
    m = separable(size=30, terms=6, mixed=True)
    result = bc.solve(m, solver, cuts=None, threads=1, solver_options=limit)
    assert result.status == "time_limit" and result.nodes <= 5
    assert "node" in result.message.lower()


@each_solver
@pytest.mark.parametrize("call", [bc.solve, bc.compare])
def test_feasible_values_are_the_first_incumbent(solver, call):
    m = problems.at_ones(problems.hard())
    held, answer = pyo.value(m.cost), call(m, solver, time_limit=0)
    results = [answer] if call is bc.solve else [answer.baseline, answer.strengthened]
    assert [result.objective for result in results] == [pytest.approx(held)] * len(results)


@each_solver
@pytest.mark.parametrize("levels", [(0.1, 0.1), (1, None), (2, 2), (float("nan"), 1), (1, 1)])
def test_values_that_are_poor_or_no_point_do_no_harm(solver, levels):
    m = one_product()
    for variable, level in zip((m.x, m.y), levels, strict=True):
        variable.set_value(level, skip_validation=True)
    assert bc.solve(m, solver).objective == pytest.approx(1, rel=2e-4)


def test_a_held_integer_that_is_only_nearly_whole_is_no_incumbent():
    m = two(lambda x, y: [x <= 1e6 * y], lambda x, y: 3 * y - x)
    m.y.domain = pyo.Binary
    m.x.value = 1
    m.y.set_value(1e-6, skip_validation=True)
    result = bc.solve(m, "scip")
    assert (result.status, result.objective) == ("optimal", 0)


@pytest.mark.parametrize(
    ("solver", "option"), [("gurobi", "BestObjStop"), ("scip", "limits/primal")]
)
@pytest.mark.parametrize(("target", "status"), [(1e6, "optimal"), (1.0, "time_limit")])
def test_a_target_is_in_the_models_sense(solver, option, target, status):
    result = bc.solve(problems.knapsack(), solver, threads=1, solver_options={option: target})
    assert result.status == status


def test_a_solver_failure_is_an_error_status():
    m = two(lambda x, y: [x * y == 0.5], lambda x, y: x)
    result = bc.solve(m, "gurobi", cuts=None, solver_options={"NonConvex": 0})
    assert result.status == "error" and "10021" in result.message


def test_only_values_and_prices_change():
    m = problems.with_fixed()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.y.value = 0.3125
    before = state(m)
    m.y.value = None
    bc.solve(m)
    m.y.value = round(m.y.value, 6)
    assert state(m) == before and m.dual[m.row] == pytest.approx(1 / 0.8)


@pytest.mark.parametrize("solver", [*DIRECT, "gurobi_direct"])
@pytest.mark.parametrize("transformation", ["cover", "hull", "relax"])
def test_what_an_earlier_transformation_did_is_left_out(solver, transformation):
    m = one_product()
    m.x.setub(0.4)
    pyo.TransformationFactory(f"bilincut.{transformation}").apply_to(m)
    m._bilincut.stale = pyo.Constraint(expr=m.y >= 0.9)
    m.x.setub(1)
    before = [entry[:2] for entry in state(m)]
    assert bc.solve(m, solver).objective == pytest.approx(1, rel=2e-4)
    assert [entry[:2] for entry in state(m)] == before


def test_auto_falls_back_where_gurobis_licence_is_too_small():
    m = one_product()
    m.more = pyo.Var(range(300), bounds=(0, 1))
    m.cost.expr += sum(m.more.values())
    assert bc.solve(one_product()).solver == "gurobi"
    comparison = bc.compare(m)
    if comparison.baseline.solver == "gurobi":
        pytest.skip("Gurobi has a full licence")
    assert comparison.baseline.solver == comparison.strengthened.solver == "scip"
    assert bc.solve(m, solver_options={"limits/nodes": 99}).status == "optimal"
    for name in ("gurobi", "gurobi_direct"):
        with pytest.raises(SolverUnavailableError, match=r"licence.*scip"):
            bc.solve(m, name, cuts=None)


def test_a_missing_package_is_named_and_auto_does_without_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "gurobipy", None)
    with pytest.raises(SolverUnavailableError, match="pip install gurobipy"):
        bc.solve(one_product(), "gurobi")
    assert bc.solve(one_product()).solver == "scip"
    monkeypatch.setitem(sys.modules, "pyscipopt", None)
    with pytest.raises(SolverUnavailableError, match=r"gurobipy.*pyscipopt"):
        bc.solve(one_product())


@pytest.mark.parametrize("call", [bc.solve, bc.compare])
@pytest.mark.parametrize(
    "arguments",
    [
        {"cuts": "all"},
        {"cuts": True},
        {"time_limit": -1},
        {"time_limit": float("nan")},
        {"time_limit": "60"},
        {"gap": 5},
        {"threads": 0},
        {"threads": 1.5},
        {"seed": -1},
        {"solver": None},
        {"solver_options": ["MIPFocus"]},
        {"solver_options": {"NoSuchOption": 1}},
        {"solver_options": {"MIPFocus": 17}},
        {"solver_options": {"MIPFocus": "high"}},
        {"solver_options": {"timelimit": 5}},
        {"solver_options": {"no/such": 1}, "solver": "scip"},
        {"solver_options": {"limits/gap": -1}, "solver": "scip"},
        {"solver_options": {"limits/time": 5}, "solver": "scip"},
    ],
    ids=str,
)
def test_a_bad_argument_is_named(call, arguments, capfd):
    with pytest.raises(OptionError, match=next(iter(arguments))):
        call(one_product(), **arguments)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("build", "remedy"),
    [
        (lambda m: Disjunct(), "Disjunction"),
        (lambda m: pyo.LogicalConstraint(expr=m.truth), "logical_to_linear"),
        (lambda m: pyo.Objective(expr=m.x), "Deactivate"),
        (lambda m: pyo.Constraint(expr=pyo.Expr_if(m.x >= 0.5, m.x, m.y) >= 0), "Rewrite"),
        (lambda m: pyo.SOSConstraint(var=m.many, sos=3), "binary"),
    ],
)
@each_solver
def test_what_cannot_be_carried_is_refused_by_name(solver, build, remedy):
    m = one_product()
    m.truth = pyo.BooleanVar()
    m.many = pyo.Var(range(4), bounds=(0, 1))
    m.awkward = build(m)
    with pytest.raises(ModelError, match=f"awkward.*{remedy}"):
        bc.solve(m, solver)


def test_a_domain_with_gaps_and_an_abstract_model_are_refused():
    m = one_product()
    m.levels = pyo.Set(initialize=[0, 0.3, 1])
    m.x.domain = m.levels
    with pytest.raises(ModelError, match="'x'"):
        bc.solve(m)
    with pytest.raises(ModelError, match="create_instance"):
        bc.solve(pyo.AbstractModel())


@each_solver
@pytest.mark.parametrize("form", ["gdp.bigm", "gdp.hull"])
def test_a_transformed_disjunction_is_solved(solver, form):
    m = one_product()
    m.either = Disjunction(expr=[[m.x >= 0.8], [m.y >= 1]])
    pyo.TransformationFactory(form).apply_to(m)
    assert bc.solve(m, solver).objective == pytest.approx(0.8 + 0.25 / 0.8, rel=2e-4)


@each_solver
def test_compare_leaves_the_model_alone(solver):
    m = separable()
    before = state(m)
    comparison = bc.compare(m, solver)
    assert state(m) == before
    assert comparison.baseline.report is None and comparison.strengthened.report is not None
    assert comparison.baseline.objective == pytest.approx(comparison.strengthened.objective, 2e-4)
    assert json.loads(json.dumps(comparison.to_dict()))["contradiction"] is None
    assert str(pickle.loads(pickle.dumps(comparison))) == str(comparison)


def test_compare_logs_a_contradiction(caplog):
    class Drifting:
        """A real solver on data that changes between the two solves."""

        name = "gurobi_direct"
        available = staticmethod(lambda: True)

        def solve(self, model, **arguments):
            m.need = 0.64
            return pyo.SolverFactory("gurobi_direct").solve(model, **arguments)

    m = one_product()
    m.need = pyo.Param(initialize=0.25, mutable=True)
    m.row.set_value(m.x * m.y >= m.need)
    assert "CONTRADICTION" in str(bc.compare(m, Drifting()))
    assert [r.levelname for r in caplog.records if "CONTRADICTION" in r.message] == ["ERROR"]


@pytest.mark.parametrize(("solver", "banner"), [("gurobi", "Gurobi Optimizer"), ("scip", "SCIP")])
def test_tee_prints_the_solvers_log(solver, banner, capfd):
    bc.solve(one_product(), solver, tee=True)
    assert banner in capfd.readouterr().out


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
@each_solver
def test_ctrl_c_stops_the_solver_and_tells_what_is_known(solver, capfd):
    m = problems.at_ones(problems.hard())
    bc.solve(one_product(), solver)
    press = threading.Timer(0.6, os.kill, (os.getpid(), signal.SIGINT))
    press.start()
    try:
        with pytest.raises(Interrupted) as stop:
            bc.solve(m, solver, cuts=None, time_limit=30, threads=1)
    finally:
        press.cancel()
    (result,) = stop.value.results
    assert result.status == "interrupted"
    assert pyo.value(m.cost) == pytest.approx(result.objective)
    assert capfd.readouterr() == ("", "")


def test_an_easy_model_loads_neither_scipy_nor_numba():
    script = """
import sys
import pyomo_bilincut as bc
from tests.models import one_product
for solver in ("gurobi", "scip"):
    bc.solve(one_product(), solver, cuts=None)
    assert "needed no cuts" in str(bc.solve(one_product(), solver).report)
print(sorted({"scipy", "numba", "highspy"} & set(sys.modules)))
"""
    root = os.path.dirname(os.path.dirname(os.path.dirname(__file__)))
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=root)
    assert (done.stdout, done.stderr) == ("[]\n", "")
