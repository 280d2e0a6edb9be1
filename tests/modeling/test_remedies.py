"""Each remedy that a report prints, followed."""

import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, Integral
from pyomo.gdp import Disjunct, Disjunction

import pyomo_bilincut as bc
from tests.modeling.helpers import apply
from tests.models import one_product


def row_of(m, name="row", **options):
    (row,) = (row for row in apply("hull", m, **options).rows if row.name == name)
    return row


def skipped(m, category, remedy, **options):
    row = row_of(m, **options)
    return (row.used, row.category) == (False, category) and remedy in row.remedy


def test_bounds_for_an_unbounded_variable():
    m = one_product()
    m.x.bounds = m.y.bounds = (None, None)
    assert skipped(m, "unbounded", "bounds")
    m.x.bounds = m.y.bounds = (0, 1)
    assert row_of(m).cuts


def test_a_fixed_variable_without_bounds():
    m = one_product()
    m.z = pyo.Var()
    m.z.fix(0)
    m.row.set_value(m.x * m.y + m.z * m.y >= 0.25)
    assert skipped(m, "unbounded", "assume_fixed_vars_permanent=True")
    assert row_of(m, assume_fixed_vars_permanent=True).cuts
    m.z.bounds = (0, 0.1)
    assert row_of(m).used


def test_rescaling():
    m = one_product()
    m.x.bounds = m.y.bounds = (1e6, 1e6 + 10)
    m.row.set_value((m.x - 1e6) * (m.y - 1e6) >= 25)
    assert skipped(m, "badly scaled", "Rescale")
    m.x.bounds = m.y.bounds = (0, 1)
    m.row.set_value(m.x * m.y >= 0.25)
    assert row_of(m).cuts


def test_a_row_outside_the_targets():
    m = one_product()
    assert skipped(m, "not targeted", "targets=", targets=[])
    assert row_of(m, targets=[m.row]).cuts


def test_a_variable_for_a_part_with_a_condition():
    def part(x):
        return pyo.Expr_if(x >= 0.5, x, 0.5 * x)

    m = one_product()
    m.row.set_value(part(m.x) * m.y >= 0.25)
    assert skipped(m, "nonlinear", "bounded variable of its own")
    m.z = pyo.Var(bounds=(0, 1))
    m.defined = pyo.Constraint(expr=m.z == part(m.x))
    m.row.set_value(m.z * m.y >= 0.25)
    assert row_of(m).used


def test_a_row_with_no_product_needs_no_remedy():
    m = one_product()
    m.row.set_value(pyo.exp(m.x) == 2 * m.y)
    assert skipped(m, "envelopes", "None is needed")


def test_a_denominator_kept_off_zero():
    m = one_product()
    m.z = pyo.Var(bounds=(-1, 2))
    m.y.setlb(-1)
    m.row.set_value(m.x / m.z * m.y >= 0.25)
    assert skipped(m, "unbounded", "denominators")
    assert "(x/z) has no finite bounds" in row_of(m).reason
    m.z.setlb(1)
    assert row_of(m).cuts


@pytest.mark.parametrize("part", [lambda m: m.z, lambda m: pyo.Expr_if(m.z > 0, 1, 2)])
def test_fixed_variables_that_make_a_row_quadratic(part):
    m = one_product()
    m.z = pyo.Var()
    m.z.fix(1)
    m.row.set_value(part(m) * m.x * m.y >= 0.25)
    assert skipped(m, "nonlinear", "assume_fixed_vars_permanent=True")
    assert row_of(m, assume_fixed_vars_permanent=True).cuts


def test_a_range_with_a_variable_side_is_two_rows():
    m = one_product()
    m.row.set_value(pyo.inequality(0.25, m.x * m.y, m.x))
    assert row_of(m).cuts


def test_discretising_an_integral():
    m = one_product()
    m.time = ContinuousSet(bounds=(0, 1))
    m.total = Integral(m.time, wrt=m.time, rule=lambda m, t: m.x * m.y)
    m.row.set_value(m.total >= 0.25)
    assert skipped(m, "nonlinear", "dae.finite_difference")
    pyo.TransformationFactory("dae.finite_difference").apply_to(m)
    assert row_of(m).cuts


def test_big_m_for_a_row_in_a_disjunct():
    m = one_product()
    m.del_component("row")
    m.choice = Disjunction(expr=[[m.x * m.y >= 0.25], [m.x >= 0.75, m.y >= 0.5]])
    (row,) = apply("relax", m.clone()).rows
    assert "gdp.bigm" in row.remedy
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    assert [row.used for row in apply("relax", m).rows] == [True]


def test_a_disjunct_in_no_disjunction():
    m = one_product()
    m.case, m.otherwise = Disjunct(), Disjunct()
    m.case.row = pyo.Constraint(expr=m.x * m.y >= 0.5)
    with pytest.raises(bc.BilincutError, match="each Disjunct in an active Disjunction"):
        bc.solve(m, "scip")
    m.choice = Disjunction(expr=[m.case, m.otherwise])
    assert bc.solve(m, "scip").objective == pytest.approx(1, abs=1e-3)


def test_only_a_row_in_the_conflict_is_blamed():
    m = one_product()
    m.z = pyo.Var(bounds=(0, 1))
    m.impossible = pyo.Constraint(expr=m.z * m.x >= 2)
    assert "part of the conflict" in row_of(m, "impossible").reason
    assert row_of(m, "impossible").category == "infeasible"
    assert "part of the conflict" not in row_of(m).reason
    m.impossible.set_value(m.z * m.x >= 0.1)
    assert row_of(m).used


def test_notes_on_a_missing_bound():
    m = one_product()
    m.z = pyo.Var()
    m.second = pyo.Objective(expr=m.x + m.y + m.z)
    assert "Deactivate all but one" in str(apply("hull", m))
    m.cost.deactivate()
    assert "Give bounds" in str(apply("hull", m))
    m.z.setlb(0)
    assert apply("hull", m).bound == pytest.approx(1, abs=0.01)


def test_activating_a_model():
    m = one_product()
    m.deactivate()
    assert "Activate it first" in str(apply("hull", m))
    m.activate()
    assert row_of(m).cuts
