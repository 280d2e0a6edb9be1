import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_bilincut as bc
from tests import networks
from tests.modeling.helpers import apply, optimum


@settings(derandomize=True, deadline=None, max_examples=80)
@given(
    st.sampled_from([networks.splitter, networks.fractions, networks.pools, networks.tanks]),
    st.integers(0, 10**6),
    st.sampled_from([1e-2, 1.0, 1e4]),
    st.sampled_from([2.0, 1e4]),
)
def test_a_planted_point_survives(network, seed, unit, room):
    model = network(seed, unit, room)
    report = apply("hull", model)
    assert report.bound <= pyo.value(model.cost) + 1e-9
    for row in model._bilincut.component_data_objects(pyo.Constraint):
        assert min(row.lslack(), row.uslack()) >= -1e-9, row.expr


@pytest.mark.parametrize("network", [networks.splitter, networks.fractions])
def test_the_optimum_stays_with_each_kind_of_row(network):
    with_rlt = 0
    for seed in range(6):
        exact, model = optimum(network(seed), "scip_direct"), network(seed)
        report = apply("hull", model)
        with_rlt += any(cut.kind == "rlt" for cut in report.inequalities)
        assert optimum(model, "gurobi_direct") == pytest.approx(exact, abs=1e-3)
        assert report.bound - 1e-3 <= bc.bound(network(seed)).bound <= exact + 1e-4
    assert with_rlt >= 3


def leaking_tank():
    """McCormick lets the load vanish, as the flow to waste has no product. The optimum is 5."""
    m = pyo.ConcreteModel()
    m.total, m.reuse, m.recycle, m.waste = (pyo.Var(bounds=(0, 100)) for _ in range(4))
    m.inlet, m.outlet = pyo.Var(bounds=(0, 10)), pyo.Var(bounds=(0, 5))
    m.balance = pyo.Constraint(expr=m.reuse + m.recycle + m.waste == m.total)
    m.treatment = pyo.Constraint(expr=m.outlet == 0.5 * m.inlet)
    m.load_in = pyo.Constraint(expr=m.total * m.inlet == 100)
    m.clean = pyo.Constraint(expr=m.reuse * m.outlet + m.recycle * m.outlet <= 25)
    m.cost = pyo.Objective(expr=m.waste)
    return m


def test_a_balance_gets_its_missing_product_and_no_variable():
    model = leaking_tank()
    report = apply("hull", model, tighten_bounds=False)
    assert (report.initial_bound, report.bound) == pytest.approx((0, 5), abs=1e-6)
    (implied,) = [cut for cut in report.inequalities if cut.kind == "rlt"]
    assert implied.rows == ("balance", "treatment") and "waste*outlet" in str(implied)
    assert not list(model._bilincut.component_data_objects(pyo.Var))


def test_the_convex_model_holds_the_implied_row():
    model = leaking_tank()
    apply("relax", model, tighten_bounds=False)
    assert optimum(model, "gurobi_direct", convex=True) == pytest.approx(5, abs=1e-4)


def test_a_balance_outside_the_targets_is_not_multiplied():
    model = leaking_tank()
    report = apply("hull", model, targets=[model.load_in, model.clean], tighten_bounds=False)
    assert not [cut for cut in report.inequalities if cut.kind == "rlt"]
