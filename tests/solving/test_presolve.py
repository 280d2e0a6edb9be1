import pickle

import pyomo.environ as pyo
import pyscipopt
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.gdp import Disjunct, Disjunction
from pyomo.util.check_units import assert_units_consistent

import pyomo_bilincut as bc
from examples import water_network
from pyomo_bilincut.cli import main
from pyomo_bilincut.errors import ModelError
from pyomo_bilincut.files.write import write
from pyomo_bilincut.modeling import blocks
from pyomo_bilincut.plugin.presolving import application
from pyomo_bilincut.solving import driver
from tests import networks
from tests.modeling.helpers import (
    GLOBAL_SOLVERS,
    apply,
    objective_value,
    optimum,
    printed,
    violation,
)
from tests.models import one_product, separable
from tests.scaled.paths import OPTIMUM_TOLERANCE, _plain_solve
from tests.scaled.twins import scaled_model
from tests.solving.problems import infeasible, skip_first_turn

ALONE = {"solver": "scip", "threads": 1}


@pytest.fixture(params=["proved", "open"])
def ending(request, monkeypatch):
    """Our search runs, however small the model. It proves the optimum, or stops with a point."""
    skip_first_turn(monkeypatch)
    if request.param == "open":
        monkeypatch.setattr(driver.Driver, "_answer", lambda self: None)
        monkeypatch.setattr(driver.Driver, "_is_stopped", property(lambda self: self.has_searched))
    return request.param


def concave(sense=pyo.minimize):
    m = separable(6, 3, 1)
    (linear,) = m.component_data_objects(pyo.Objective)
    linear.set_value(int(sense) * (linear.expr - 0.3 * m.x[0] ** 2 + m.x[1] * m.y[2]))
    linear.sense = sense
    return m


def with_disjuncts():
    m = separable(6, 3, 2)
    m.low, m.high = Disjunct(), Disjunct()
    m.low.row = pyo.Constraint(expr=m.x[0] * m.y[1] <= 0.1)
    m.high.row = pyo.Constraint(expr=m.x[0] * m.y[1] >= 0.9)
    m.choice = Disjunction(expr=[m.low, m.high])
    m.rule = pyo.LogicalConstraint(expr=m.low.indicator_var | m.high.indicator_var)
    return m


MODELS = {
    "linear objective": lambda: separable(8, 4, 1, mixed=True),
    "concave": concave,
    "maximised": lambda: concave(pyo.maximize),
    "ratio form": lambda: networks.fractions(0),
    "disjuncts": with_disjuncts,
}


def solved(model, solver="scip_direct"):
    pyo.TransformationFactory("gdp.bigm").apply_to(model)
    return optimum(model, solver)


@pytest.mark.parametrize("name", MODELS)
def test_the_start_is_feasible_and_the_optimum_stays(name, ending):
    exact, model = solved(MODELS[name]()), MODELS[name]()
    (objective,) = model.component_data_objects(pyo.Objective, active=True)
    report = apply("presolve", model, **ALONE)
    assert report.is_optimal == (ending == "proved") and bc.report(model) is report
    assert violation(model) < 1e-6 and objective_value(model) == pytest.approx(report.objective)
    assert int(objective.sense) * (report.bound - exact) <= 1e-4
    assert bc.check(model) == []
    for solver in GLOBAL_SOLVERS:
        cold = model.clone()
        for variable in cold.component_data_objects(pyo.Var):
            variable.value = None
        assert solved(cold, solver) == pytest.approx(exact, rel=3e-4, abs=1e-4)
        assert pyo.value(cold.find_component(objective)) == pytest.approx(exact, rel=3e-4, abs=1e-4)
        assert bc.check(cold) == []


@pytest.mark.parametrize("solver", ["gurobi", "scip"])
@pytest.mark.parametrize("seed", [0, 1, 3, 61, 73, 87])
def test_a_scaled_model_keeps_its_optimum(seed, solver, ending):
    model, exact, size, _ = scaled_model(seed)
    plain = _plain_solve(model.clone(), solver)
    apply("presolve", model, work_limit=1, **ALONE)
    if plain[0] == "optimal" and abs(plain[1] - exact) <= OPTIMUM_TOLERANCE * size:
        found = _plain_solve(model, solver)
        assert found == ("optimal", pytest.approx(exact, abs=OPTIMUM_TOLERANCE * size))
    assert int(model.goal.sense) * (bc.report(model).bound - exact) <= OPTIMUM_TOLERANCE * size


@pytest.mark.parametrize("solver", ["gurobi", "scip"])
def test_a_quick_proof_on_rescaled_numbers_is_kept_for_the_users_solver(solver):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 4)), pyo.Var(bounds=(0, 4))
    m.faint = pyo.Constraint(expr=1e-8 * m.x * m.y >= 4e-8)
    m.cost = pyo.Objective(expr=m.x + m.y)
    report = apply("presolve", m, solver=solver, threads=1)
    assert "rescale the model" in str(report)
    assert optimum(m, f"{solver}_direct") == pytest.approx(4, rel=2e-3)


@pytest.mark.parametrize("is_named", [False, True])
@pytest.mark.parametrize("seed, name", [(50023, "gurobi"), (60309, "scip"), (60360, "scip")])
def test_bounds_that_would_mislead_the_solver_are_not_added(seed, name, is_named):
    (model, exact, size, _), solver = scaled_model(seed), name if is_named else "auto"
    for _ in range(2):
        report = apply("presolve", model, solver=solver, work_limit=1, threads=1)
        assert bc.report(model) is report and bc.check(model) == []
        assert len(list(model.component_objects(pyo.Block))) == 1
    found = _plain_solve(model, name)
    assert found == ("optimal", pytest.approx(exact, abs=OPTIMUM_TOLERANCE * size))


@pytest.mark.parametrize("solver", ["auto", "scip"])
def test_an_easy_model_gets_its_solution_and_nothing_else(solver):
    model = one_product()
    report = apply("presolve", model, solver=solver, threads=1)
    assert report.is_optimal and model.x.value == pytest.approx(0.5, abs=1e-2)
    assert not list(model._bilincut.component_data_objects((pyo.Constraint, pyo.Var)))
    assert "proved optimal" in str(report) and "No cut or bound was added" in str(report)


def test_a_proof_by_gurobi_alone_is_kept_for_a_slower_solver():
    model = water_network.build_model()
    assert not apply("presolve", model.clone(), solver="gurobi", threads=1).tightened
    report = apply("presolve", model, threads=1)
    assert report.is_optimal and report.initial_bound is None and report.tightened
    limits = {"limits/nodes": 200, "limits/gap": 1e-4, "display/verblevel": 0}
    results = SolverFactory("scip_direct").solve(model, solver_options=limits)
    assert results.incumbent_objective == pytest.approx(report.objective, rel=2e-4)
    assert results.objective_bound == pytest.approx(report.objective, rel=2e-4)


def test_an_infeasible_model_gets_nothing():
    model = infeasible()
    report = apply("presolve", model, **ALONE)
    assert report.objective is None and "infeasible" in str(report)
    assert not list(model._bilincut.component_data_objects(pyo.Constraint))


@pytest.mark.parametrize("ending", ["open"], indirect=True)
def test_scip_direct_gets_the_start_through_the_switch(ending):
    model = separable(20, 5, mixed=True)
    report = apply("presolve", model, **ALONE)
    options = {"heuristics/completesol/maxunknownrate": 1.0, "limits/solutions": 1}
    results = SolverFactory("scip_direct").solve(
        model,
        warmstart_discrete_vars=True,
        solver_options=options,
        raise_exception_on_nonoptimal_result=False,
    )
    assert results.incumbent_objective == pytest.approx(report.objective, rel=2e-3)


def test_it_is_reversed_replaced_cloned_and_pickled(ending):
    model = concave()
    twin = pyo.TransformationFactory("bilincut.presolve").create_using(model, **ALONE)
    assert printed(model) == printed(concave())
    twin = pickle.loads(pickle.dumps(twin))
    assert bc.check(twin) == [] and bc.report(twin).to_dict()["objective"] is not None
    report = apply("presolve", twin, **ALONE)
    assert len(blocks.blocks_in_force(twin)) == 1
    apply("presolve", twin, reverse=report)
    for variable in twin.component_data_objects(pyo.Var):
        variable.value = None
    assert printed(twin) == printed(model)


def test_a_failure_leaves_the_model_and_its_values(ending, monkeypatch):
    model = concave()
    apply("hull", model)
    before = printed(model)

    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(application, "_report", interrupted)
    with pytest.raises(KeyboardInterrupt):
        apply("presolve", model, **ALONE)
    assert printed(model) == before


@pytest.mark.parametrize(
    ("change", "word"),
    [
        (lambda m: m.add_component("more", pyo.Constraint(expr=m.x <= 0.3)), "'more' is new"),
        (lambda m: m.x.fix(0.3), "'x' changed"),
        (lambda m: m.y.setub(0.4), "'y' changed"),
        (lambda m: m.price.set_value(3), "'cost' changed"),
        (lambda m: m.cost.set_sense(pyo.maximize), "'cost' changed"),
        (lambda m: m.row.deactivate(), "'row' was removed"),
    ],
)
def test_check_lists_any_change(change, word):
    model = one_product()
    model.price = pyo.Param(initialize=1, mutable=True)
    model.cost.expr = model.price * model.x + model.y
    apply("presolve", model, **ALONE)
    change(model)
    (found,) = bc.check(model)
    assert word in found


def test_units_stay_consistent(ending):
    m = pyo.ConcreteModel()
    m.x, m.y = (pyo.Var(bounds=(0, 4), units=pyo.units.m) for _ in range(2))
    m.area = pyo.Constraint(expr=m.x * m.y >= 2 * pyo.units.m**2)
    m.cost = pyo.Objective(expr=m.x**2 + 2 * m.y**2 - m.x * m.y)
    assert apply("presolve", m, **ALONE).objective == pytest.approx(4 * 2**0.5 - 2, rel=1e-3)
    assert_units_consistent(m)


def test_the_options_withhold_bounds_and_cuts(ending):
    model = separable(10, 4, 1, mixed=True)
    assert not apply("presolve", model, tighten_bounds=False, **ALONE).tightened
    report = apply("presolve", model, targets=[model.rows[1]], **ALONE)
    assert {name for cut in report.inequalities for name in cut.sources} <= {"rows[1]"}


def test_a_disjunct_is_refused():
    with pytest.raises(ModelError, match="whole model"):
        apply("presolve", with_disjuncts().low)


def test_the_command_writes_a_start_that_a_solver_accepts(tmp_path, ending):
    write(concave(), tmp_path / "in.lp")
    assert (
        main(["strengthen", str(tmp_path / "in.lp"), "-o", str(tmp_path / "out.lp"), "--presolve"])
        == 0
    )
    solver = pyscipopt.Model()
    solver.hideOutput()
    solver.readProblem(str(tmp_path / "out.lp"))
    assert solver.checkSol(solver.readSolFile(str(tmp_path / "out.sol")), original=True)


@pytest.mark.parametrize("ending", ["open"], indirect=True)
@pytest.mark.parametrize("sign", [1, -1])
def test_the_switch_holds_an_objective_that_an_inequality_defines(ending, sign):
    m = pyo.ConcreteModel()
    m.side = pyo.Var(range(9), domain=pyo.Binary, initialize=lambda _, i: i % 2)
    m.value = pyo.Var(initialize=-sign * 9)
    pairs = ((m.side[i], m.side[(i + step) % 9]) for i in range(9) for step in (1, 2))
    m.cut = pyo.Constraint(expr=-sign * m.value <= sum(x + y - 2 * x * y for x, y in pairs))
    m.cost = pyo.Objective(expr=m.value, sense=sign)
    report = apply("presolve", m, **ALONE)
    options = {"heuristics/completesol/maxunknownrate": 1.0, "heuristics/completesol/solutions": 1}
    results = SolverFactory("scip_direct").solve(
        m,
        warmstart_discrete_vars=True,
        solver_options=options | {"limits/nodes": 0, "presolving/maxrounds": 0},
        raise_exception_on_nonoptimal_result=False,
    )
    assert results.incumbent_objective == pytest.approx(report.objective, rel=2e-3)
    assert abs(report.objective) >= 9


def test_a_model_that_a_local_solve_proves_gets_its_bounds(monkeypatch):
    skip_first_turn(monkeypatch)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(-5, 5))
    m.loss = pyo.Objective(expr=pyo.log(sum(pyo.exp(x) + pyo.exp(-x) for x in m.x.values())))
    report = apply("presolve", m, **ALONE)
    assert report.is_optimal and len(report.tightened) == 3
