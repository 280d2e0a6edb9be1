"""Models with Disjuncts, as they are and after Pyomo's transformations."""

import pickle

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction

import pyomo_bilincut as bc
from tests.modeling.helpers import apply, optimum, printed

# The inner case with `x*y >= 0.16` and `x >= 0.5`.
OPTIMUM = 0.5 + 0.32


def nested():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 1))
    m.need = pyo.Param(initialize=0.16, mutable=True)
    m.left, m.right = Disjunct(), Disjunct()
    m.left.row = pyo.Constraint(expr=pyo.sqrt(m.x) * m.y >= 0.6)
    m.right.row = pyo.Constraint(expr=m.x >= 0.5)
    m.right.case = Disjunct([0, 1])
    m.right.case[0].row = pyo.Constraint(expr=m.x * m.y >= m.need)
    m.right.case[1].row = pyo.Constraint(expr=m.x * m.x * m.y >= 0.5)
    m.right.choice = Disjunction(expr=list(m.right.case.values()))
    m.choice = Disjunction(expr=[m.left, m.right])
    m.cost = pyo.Objective(expr=m.x + m.y)
    return m


@pytest.mark.parametrize("then", ["gdp.bigm", "gdp.hull"])
def test_cuts_stay_inside_and_go_through_a_transformation(then):
    m = nested()
    report = apply("hull", m)
    assert [row.used for row in report.rows] == [True] * 3
    assert all("gdp.bigm or gdp.hull" in row.remedy for row in report.rows)
    assert len(m.left._bilincut.cuts) and len(m.right.case[0]._bilincut.cuts)
    assert not list(m._bilincut.component_data_objects(pyo.Constraint))
    assert report.bound == pytest.approx(0, abs=1e-6)
    pyo.TransformationFactory(then).apply_to(m)
    assert bc.check(m) == []
    assert bc.solve(m, "scip").objective == pytest.approx(OPTIMUM, abs=2e-3)


def test_inner_cuts_are_checked_replaced_and_reversed():
    m = nested()
    before = printed(m)
    apply("hull", m)
    once, report = printed(m), apply("hull", m)
    assert printed(m) == once
    copy = pickle.loads(pickle.dumps(m))
    copy.need = 0.01
    copy.right.row.deactivate()
    assert "Param 'need'" in str(bc.check(copy)) and "'right.row' was removed" in str(
        bc.check(copy)
    )
    assert bc.solve(copy, "scip").objective == pytest.approx(0.2, abs=2e-3)
    apply("hull", m, reverse=report)
    assert printed(m) == before


def test_only_targeted_disjuncts_get_cuts():
    m = nested()
    report = apply("hull", m, targets=[m.left])
    assert {row for cut in report.inequalities for row in cut.rows} == {"left.row"}


def test_a_disjunct_that_cannot_hold_is_no_infeasible_model():
    m = nested()
    m.left.row.set_value(m.x * m.y >= 2)
    report = apply("hull", m)
    assert "No solution of the model chooses: left" in str(report) and report.bound is not None


@pytest.mark.parametrize("first", ["gdp.bigm", "gdp.hull"])
def test_transformed_rows_give_cuts(first):
    m = nested()
    pyo.TransformationFactory(first).apply_to(m)
    report = apply("hull", m)
    assert [row.used for row in report.rows] == [True] * 3
    assert report.initial_bound + 0.01 < report.bound <= OPTIMUM + 1e-6
    assert optimum(m) == pytest.approx(OPTIMUM, abs=2e-3)


def test_a_perspective_is_read_as_written_once_its_switch_is_gone():
    m = pyo.ConcreteModel()
    m.v, m.on = pyo.Var(bounds=(0, 1)), pyo.Var(domain=pyo.Binary)
    scale = 0.9 * m.on + 0.1
    m.row = pyo.Constraint(expr=scale * (m.v / scale) ** 2 >= 0.4)
    m.cost = pyo.Objective(expr=m.v + m.on)
    assert apply("hull", m).bound <= 0.2 + 1e-6


@pytest.mark.parametrize("solver", ["scip", "gurobi"])
def test_a_solve_loads_the_indicators_and_changes_nothing_else(solver):
    m = nested()
    m.is_right = pyo.BooleanVar()
    m.logic = pyo.LogicalConstraint(expr=m.is_right.equivalent_to(m.right.indicator_var))
    names = [part.name for part in m.component_objects(active=True)]
    assert bc.compare(m, solver).strengthened.objective == pytest.approx(OPTIMUM, abs=1e-3)
    assert m.x.value is None and 0.3 < bc.bound(m).bound <= OPTIMUM + 1e-6
    bc.solve(m, solver)
    chosen = [each.indicator_var.value for each in (m.left, m.right, *m.right.case.values())]
    assert chosen == [False, True, True, False] and m.is_right.value is True
    assert pyo.value(m.cost) == pytest.approx(OPTIMUM, abs=1e-3)
    assert [part.name for part in m.component_objects(active=True)] == names


def test_a_row_need_have_no_value_where_its_disjunct_is_not_chosen():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-3, 3))
    m.choice = Disjunction(expr=[[pyo.sqrt(m.x + 1) >= 1], [m.x <= -2]])
    m.cost = pyo.Objective(expr=m.x)
    assert bc.solve(m, "scip").objective == pytest.approx(-3, abs=1e-4)
    assert bc.bound(m).bound <= -3 + 1e-6


@pytest.mark.parametrize("upper", [None, 1e20])
def test_an_unbounded_disjunct_is_refused_by_a_solve_and_dropped_from_a_bound(upper):
    m = nested()
    m.x.setub(upper)
    m.left.cap = pyo.Constraint(expr=m.x <= 1)
    with pytest.raises(bc.BilincutError, match=r"finite bounds.*gdp.bigm.*'"):
        bc.solve(m, "scip")
    assert "left" in bc.bound(m).report.dropped


def make_or_buy(is_nested=False):
    """`flow*share` is never negative, so 50 is a valid M. Buying, at 200, is best."""
    m = pyo.ConcreteModel()
    m.flow, m.share = pyo.Var(bounds=(0, 1000)), pyo.Var(bounds=(0, 0.1))
    m.make, m.buy = Disjunct(), Disjunct()
    m.unit = Disjunct() if is_nested else pyo.Block()
    owner = m.unit if is_nested else m.make
    owner.demand = pyo.Constraint(expr=m.flow * m.share >= 50)
    if is_nested:
        m.make.choice = Disjunction(expr=[m.unit])
        # Its indicator means nothing while `make` is not chosen.
        m.idle = pyo.Constraint(expr=m.unit.binary_indicator_var == 1)
    m.choice = Disjunction(expr=[m.make, m.buy])
    m.cost = pyo.Objective(expr=m.flow + 100 * m.share + 200 * m.buy.binary_indicator_var)
    return m, owner


def by_suffix(block, key=None):
    block.BigM = pyo.Suffix(direction=pyo.Suffix.LOCAL)
    block.BigM[key] = 50
    return "gdp.bigm", {}


@pytest.mark.parametrize("is_nested", [False, True])
@pytest.mark.parametrize(("name", "on_disjunct"), [("hull", 0), ("cover", 0), ("hull", 1)])
@pytest.mark.parametrize(
    "way",
    [
        lambda m, owner: by_suffix(m),
        lambda m, owner: by_suffix(owner),
        lambda m, owner: ("gdp.bigm", {"bigM": 50}),
        lambda m, owner: ("gdp.bigm", {"bigM": {owner: (-50, 0)}}),
        lambda m, owner: ("gdp.hull", {}),
    ],
)
def test_cuts_keep_the_optimum_under_any_valid_m(way, name, on_disjunct, is_nested):
    m, owner = make_or_buy(is_nested)
    assert apply(name, owner if on_disjunct else m).tightened or len(owner._bilincut.derived_bounds)
    then, options = way(m, owner)
    pyo.TransformationFactory(then).apply_to(m, **options)
    assert optimum(m) == pytest.approx(200, abs=1e-2)


def test_cuts_keep_the_optimum_under_multiple_big_ms():
    m, _ = make_or_buy()
    apply("hull", m)
    pyo.TransformationFactory("gdp.mbigm").apply_to(m, solver="scip_direct", threads=1)
    assert optimum(m) == pytest.approx(200, abs=1e-2)


def test_cuts_keep_their_strength_under_pyomos_hull():
    m, _ = make_or_buy()
    apply("hull", m)
    pyo.TransformationFactory("gdp.hull").apply_to(m)
    for row in pyo.TransformationFactory("gdp.hull").get_transformed_constraints(m.make.demand):
        row.deactivate()
    m.make.binary_indicator_var.domain = m.buy.binary_indicator_var.domain = pyo.UnitInterval
    m.half = pyo.Constraint(expr=m.make.binary_indicator_var == 0.5)
    assert optimum(m) == pytest.approx((510 + 200) / 2, rel=1e-3)
