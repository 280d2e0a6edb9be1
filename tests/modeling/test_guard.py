"""After a change to the model, no solver gets the cuts that were made before it."""

import pickle

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pyomo.gdp import Disjunct, Disjunction

import pyomo_bilincut as bc
from pyomo_bilincut.errors import ModelError
from pyomo_bilincut.modeling import assumptions
from tests.released.stored import pickles, unpickled

AGAIN = "Apply the transformation again"
# Of `exchanger`, at a duty of 400 and of 100.
BEFORE, AFTER = 80.0, 40.0


def exchanger():
    m = pyo.ConcreteModel()
    m.duty = pyo.Param(initialize=400, mutable=True)
    m.area, m.approach = pyo.Var(bounds=(1, 40)), pyo.Var(bounds=(5, 60))
    m.heat = pyo.Constraint(expr=m.area * m.approach >= m.duty)
    m.cost = pyo.Objective(expr=4 * m.area + m.approach)
    return m


def revenue():
    """Its numbers are so large that bilincut.presolve bounds and replaces the objective."""
    m = pyo.ConcreteModel()
    m.most = pyo.Param(initialize=8, mutable=True)
    m.price, m.volume = pyo.Var(bounds=(1, 9)), pyo.Var(bounds=(1, 9))
    m.market = pyo.Constraint(expr=m.price + m.volume <= m.most)
    m.sales = pyo.Objective(expr=1e5 * m.price * m.volume, sense=pyo.maximize)
    return m


def applied(name, model, **options):
    options |= {"threads": 1, "solver": "scip"} if name == "presolve" else {}
    return pyo.TransformationFactory(f"bilincut.{name}").apply_to(model, **options)


@pytest.fixture(scope="module")
def presolved():
    applied("presolve", m := revenue())
    assert not m.sales.active and len(m._bilincut.derived_bounds)
    return m


def solved(model, solver=None):
    (solver or pyo.SolverFactory("gurobi_direct")).solve(model)
    (objective,) = model.component_data_objects(pyo.Objective, active=True)
    return pytest.approx(pyo.value(objective), rel=1e-3)


INTERFACES = [
    *((pyo.SolverFactory, name) for name in ("gurobi_direct", "scip_direct", "appsi_gurobi")),
    *(
        (NewFactory, name)
        for name in ("gurobi_direct_minlp", "gurobi_persistent", "scip_persistent")
    ),
]


@pytest.mark.parametrize(("factory", "name"), INTERFACES)
@pytest.mark.parametrize("kind", ["hull", "cover"])
def test_one_solver_follows_a_param_there_and_back(kind, factory, name):
    applied(kind, m := exchanger())
    solver, rows = factory(name), m.nconstraints()
    assert solved(m, solver) == BEFORE
    m.duty = 100
    # This interface does not update a Param on the side of a quadratic row.
    m.heat.set_value(m.area * m.approach >= m.duty)
    assert solved(m, solver) == AFTER and m.nconstraints() == 1 < rows
    m.duty = 400
    m.heat.set_value(m.area * m.approach >= m.duty)
    assert solved(m, solver) == BEFORE and m.nconstraints() == rows


@pytest.mark.parametrize(("factory", "name"), INTERFACES)
def test_a_stale_presolve_gives_the_objective_back(presolved, factory, name):
    m, solver = presolved.clone(), factory(name)
    assert solved(m, solver) == 16e5
    m.most = 12
    assert solved(m, solver) == 36e5
    m.most = 8
    assert solved(m, solver) == 16e5 and m._bilincut.objective.expr is m._bilincut.objective_value


@pytest.mark.parametrize("name", ["highs", "appsi_highs", "cplex_direct"])
def test_a_stale_relaxation_is_refused_until_it_is_made_again(name):
    applied("relax", m := exchanger(), cuts=None)
    solver = pyo.SolverFactory(name)
    high = solved(m, solver).expected
    m.duty = 100
    with pytest.raises(ModelError, match=f"'duty' went from 400 to 100. {AGAIN}"):
        solver.solve(m)
    m.pprint(), m.clone()
    applied("relax", m, cuts=None)
    assert solved(m, solver).expected < min(high, AFTER + 1e-6)


@pytest.mark.parametrize("suffix", ["lp", "nl", "mps", "gms", "bar"])
@pytest.mark.parametrize("copy", [lambda m: m, lambda m: pickle.loads(pickle.dumps(m.clone()))])
def test_a_writer_leaves_stale_cuts_out(suffix, copy, tmp_path):
    def text(model):
        model.write(str(path := tmp_path / f"model.{suffix}"))
        return path.read_text()

    plain, cut, relaxed = exchanger(), exchanger(), exchanger()
    applied("hull", cut), applied("relax", relaxed)
    assert len(text(cut)) > len(text(plain))
    cut, relaxed = copy(cut), copy(relaxed)
    for model in (plain, cut, relaxed):
        model.area.setub(50)
    assert text(cut) == text(plain)
    with pytest.raises(ModelError, match=AGAIN):
        text(relaxed)


@pytest.mark.parametrize("kind", ["hull", "cover"])
@pytest.mark.parametrize("then", ["nothing", "apply again", "swap the blocks"])
def test_the_older_persistent_interface_drops_stale_cuts(kind, then):
    applied(kind, m := exchanger())
    solver = pyo.SolverFactory("gurobi_persistent")
    solver.set_instance(m)
    assert solved(m, solver) == BEFORE
    m.duty = 100
    solver.remove_constraint(m.heat)
    solver.add_constraint(m.heat)
    if then == "swap the blocks":
        solver.remove_block(m._bilincut)
    if then != "nothing":
        applied(kind, m)
    if then == "swap the blocks":
        solver.add_block(m._bilincut)
    assert solved(m, solver) == AFTER


def test_the_older_persistent_interface_refuses_a_stale_objective(presolved):
    m, solver = presolved.clone(), pyo.SolverFactory("gurobi_persistent")
    solver.set_instance(m)
    m.price.setlb(5)
    solver.update_var(m.price)
    with pytest.raises(ModelError, match=f"{AGAIN} and call set_instance"):
        solver.solve()
    solver.set_instance(m)
    assert solved(m, solver) == 15e5


@pytest.mark.parametrize("by", ["name", "walk", "adding"])
@pytest.mark.parametrize("kind", ["presolve", "relax"])
def test_an_objective_that_the_user_has_replaced_stays_off(presolved, kind, by):
    m = presolved.clone()
    if kind == "relax":
        applied(kind, m)
    old = {"name": [m.sales], "walk": m.component_data_objects(pyo.Objective, active=True)}
    for objective in old.get(by, ()):
        objective.deactivate()
    m.cost = pyo.Objective(expr=m.price + 3 * m.volume)
    assert solved(m) == 4 and bc.solve(m).objective == pytest.approx(4)
    assert applied("presolve", m).objective == pytest.approx(4) and not m.sales.active


def test_a_relaxed_row_that_the_user_deactivates_stays_off():
    report = applied("relax", m := exchanger())
    m.heat.deactivate()
    assert bc.check(m) == ["The constraint 'heat' was removed or deactivated."]
    applied("relax", m, reverse=report)
    assert solved(m) == 9


def test_our_own_calls_take_a_stale_relaxation():
    applied("relax", m := exchanger())
    m.duty, m.dual = 100, pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert bc.solve(m).objective == pytest.approx(AFTER, rel=1e-3)
    assert m.dual[m.heat] == pytest.approx(0.2, rel=1e-2)
    assert pyo.check_optimal_termination(pyo.SolverFactory("bilincut").solve(m))
    assert bc.bound(m).bound <= AFTER + 1e-6
    assert applied("presolve", m, targets=[m]).objective == pytest.approx(AFTER, rel=1e-3)


@pytest.mark.parametrize("gdp", ["bigm", "hull"])
@pytest.mark.parametrize("on_disjunct", [False, True])
@pytest.mark.parametrize("changes_first", [False, True])
def test_cuts_that_are_copied_out_of_a_disjunct(gdp, on_disjunct, changes_first):
    m = exchanger()
    m.heat.deactivate()
    m.build, m.rent = Disjunct(), Disjunct()
    m.build.heat = pyo.Constraint(expr=m.area * m.approach >= m.duty)
    m.rent.fee = pyo.Constraint(expr=m.area >= 30)
    m.choice = Disjunction(expr=[m.build, m.rent])
    applied("hull", m.build if on_disjunct else m)
    m.duty = 100 if changes_first else 400
    pyo.TransformationFactory(f"gdp.{gdp}").apply_to(m)
    scip = pyo.SolverFactory("scip_direct", options={"display/verblevel": 0})
    if not changes_first:
        assert bc.check(m) == [] and solved(m, scip) == BEFORE
        m.duty = 100
        with pytest.raises(ModelError, match=AGAIN):
            scip.solve(m)
        assert bc.solve(m, "scip").objective == pytest.approx(AFTER, rel=1e-3)
        applied("hull", m)
        assert bc.check(m) == []
    assert solved(m, scip) == AFTER


def test_cuts_that_did_not_know_their_disjunct_to_be_nested():
    m = exchanger()
    m.heat.deactivate()
    m.build, m.rent, m.large, m.small = (Disjunct() for _ in range(4))
    m.large.heat = pyo.Constraint(expr=m.area * m.approach >= m.duty)
    assert applied("hull", m.large).tightened
    m.build.size = Disjunction(expr=[m.large, m.small])
    m.choice = Disjunction(expr=[m.build, m.rent])
    m.large.indicator_var.fix(True)
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    assert solved(m) == 9 and m.rent.indicator_var.value


def test_presolve_on_a_block_needs_it_to_stand_alone(presolved):
    m = pyo.ConcreteModel()
    m.shop, m.other = revenue(), pyo.Var(bounds=(0, 9))
    m.apart = pyo.Constraint(expr=m.other >= 6)
    applied("presolve", m.shop)
    assert bc.check(m) == [] and solved(m) == 16e5
    m.link = pyo.Constraint(expr=m.shop.price >= m.other)
    assert solved(m) == 12e5
    with pytest.raises(ModelError, match=r"'link' lies outside 'shop', and uses 'shop\.price'"):
        applied("presolve", m.shop)


@pytest.mark.parametrize(("release", "name"), pickles("model_hull", "model_relax_h", "presolved_s"))
def test_a_pickle_from_a_release_is_guarded(release, name):
    m = unpickled(release, name)
    m = m[0] if isinstance(m, tuple) else m
    m.need = 5
    if "relax" in name:
        with pytest.raises(ModelError, match=AGAIN):
            solved(m)
    else:
        assert solved(m, pyo.SolverFactory("scip_direct")) == bc.solve(m, cuts=None).objective


def test_a_walk_reads_only_the_expressions_that_were_replaced(monkeypatch):
    applied("hull", m := exchanger())
    m, read, operation_of = m.clone(), [], assumptions.operation_of
    monkeypatch.setattr(assumptions, "operation_of", lambda n: read.append(n) or operation_of(n))
    m.more = pyo.Constraint(expr=m.area <= 30)
    m.area.fix(20)
    assert solved(m) == 100 and read == []
    m.heat.set_value(m.area * m.approach >= m.duty)
    assert bc.check(m) == [] and read


@pytest.mark.parametrize("kind", ["hull", "relax", "presolve"])
def test_cuts_stay_in_a_model_that_becomes_a_block_but_not_when_a_row_turns_conditional(kind):
    applied(kind, part := exchanger())
    m = pyo.ConcreteModel()
    m.plant = pyo.Block([0], rule=lambda *_: part)
    assert bc.check(m) == []
    m.maybe = Disjunct()
    m.plant[0].del_component(heat := m.plant[0].heat)
    m.maybe.heat = heat
    assert "The constraint 'heat' was removed or deactivated." in bc.check(m)
