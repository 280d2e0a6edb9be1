"""Penalties beside small costs, far optima and wide boxes, with optima worked out by hand."""

import pyomo.environ as pyo
import pytest

import pyomo_bilincut as bc

SOLVERS = ["gurobi", "scip", "scip_direct"]


def area(upper, demand=9.0):
    """Least `a + b` is twice the root of the demand."""
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Var(bounds=(0, upper)), pyo.Var(bounds=(0, upper))
    m.area = pyo.Constraint(expr=m.a * m.b >= demand)
    m.cost = pyo.Objective(expr=m.a + m.b)
    return m


def hull(model):
    return pyo.TransformationFactory("bilincut.hull").create_using(model)


@pytest.mark.parametrize("upper", [30, 700, 2e3, 1e6, 1e17, None])
def test_one_product_gets_its_bound_on_any_box(upper):
    assert 5.9 < bc.report(hull(area(upper))).bound <= 6


def with_sales(most):
    m = area(5)
    m.overtime, m.sales = pyo.Var(bounds=(0, 1e9)), pyo.Var(bounds=(0, most))
    m.hours = pyo.Constraint(expr=m.a + m.b <= 7 + m.overtime)
    m.cost.set_value(1e5 * (m.a + m.b + 20 * m.overtime) - 2e-3 * m.sales)
    return m


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_small_gain_counts_beside_a_penalty(solver):
    optimum = 6e5 - 2e-3 * 3e9
    assert optimum * 1.01 < bc.report(hull(with_sales(3e9))).bound <= optimum
    result = bc.solve(with_sales(3e9), solver, threads=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=2e-4))


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_small_gain_with_no_limit_is_unbounded(solver):
    assert bc.report(hull(with_sales(None))).bound is None
    assert bc.solve(with_sales(None), solver, threads=1).status == "unbounded"


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_small_cost_on_free_variables_counts_beside_a_penalty(solver):
    """No single row bounds `p` or `q`. The optimum has `p = -3e4`."""
    m = area(5)
    m.bought, m.p, m.q = pyo.Var(bounds=(0, 1e9)), pyo.Var(), pyo.Var()
    m.area.set_value(m.a * m.b + m.bought >= 9)
    m.turned = pyo.Constraint([-2, 2], rule=lambda m, slope: (-3e4, m.p + slope * m.q, 3e4))
    m.cost.set_value(m.a + m.b + 5e5 * m.bought + 5e-3 * m.p)
    # McCormick gives 3.6 for `a + b`.
    assert 3.59 - 150 < bc.report(hull(m)).bound <= 6 - 150
    result = bc.solve(m, solver, threads=1)
    assert result.status == "optimal"
    assert (result.objective, result.bound) == pytest.approx((-144, -144), rel=2e-4)


def test_only_the_rows_of_a_conflict_are_blamed():
    m = area(5)
    m.stock = pyo.Var(bounds=(0, 2))
    m.order = pyo.Constraint(expr=m.stock >= 3)
    report = bc.report(hull(m))
    assert report.notes[0].endswith("bounds: order.")
    assert [row.reason for row in report.rows] == [
        "the model is infeasible, so no cuts were sought"
    ]


@pytest.mark.parametrize("scale", [1e-9, 1e-7, 1, 1e8])
def test_a_rows_scale_makes_it_neither_redundant_nor_infeasible(scale):
    m = area(5)
    m.area.set_value(scale * m.a * m.b >= scale * 9)
    report = bc.report(hull(m))
    assert report.rows[0].used and 5.9 < report.bound <= 6
