import math

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.gdp import Disjunct, Disjunction

from pyomo_bilincut.errors import ModelError, OptionError
from pyomo_bilincut.modeling.intake.extraction import extract
from tests.modeling.helpers import printed, unit_box
from tests.models import one_product, separable


def free(model, **options):
    return extract(model, fixed_are_constants=False, **options)


def names(components):
    return [component.name for component in components]


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(0, 10**6), st.booleans())
def test_rows_and_cost_have_the_values_that_pyomo_computes(seed, maximize):
    random = np.random.default_rng(seed)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(5), initialize=dict(enumerate(random.normal(size=5).tolist())))

    def affine():
        return int(random.integers(-2, 3)) * m.x[int(random.integers(5))] + int(random.integers(3))

    m.weight = pyo.Param(initialize=-1, mutable=True)
    m.shared = pyo.Expression(expr=affine() * affine())

    def quadratic():
        x, y, z = (m.x[i] for i in random.integers(5, size=3).tolist())
        plain = x * y + 2.5 * y * z - 3 * (z * x) + x * (2 * y) + m.weight * y * x
        return plain + affine() * affine() - (affine() + affine()) ** 2 / 4 + m.shared + affine()

    m.rows = pyo.Constraint(range(4), rule=lambda m, i: (-1, quadratic(), i))
    m.cost = pyo.Objective(expr=quadratic(), sense=pyo.maximize if maximize else pyo.minimize)
    found = free(m)
    program = found.program
    point = program.columns_at(np.array([v.value for v in found.variables]))
    activity = program.rows.activity(point)
    assert activity - program.rows.lower == pytest.approx([c.lslack() for c in found.constraints])
    assert program.rows.upper - activity == pytest.approx([c.uslack() for c in found.constraints])
    assert found.in_model_sense(program.cost @ point + program.offset) == pytest.approx(m.cost())
    assert program.rows.values.all()
    assert (program.products[:, 0] <= program.products[:, 1]).all()
    assert len(np.unique(program.products, axis=0)) == len(program.products)


def test_both_orders_of_a_product_are_summed_and_zeros_dropped():
    m = unit_box("x", "y", "z")
    m.row = pyo.Constraint(expr=m.x * m.y + 2 * m.y * m.x + m.z * m.x - m.x * m.z + 0 * m.z >= 1)
    program = free(m).program
    assert list(program.variable_names) == ["x", "y"]
    assert program.products.tolist() == [[0, 1]]
    assert program.rows.values.tolist() == [3]


def test_empty_model_and_constant_rows():
    m = pyo.ConcreteModel()
    assert free(m).program.size == 0
    m.never = pyo.Constraint(rule=lambda m: pyo.Constraint.Infeasible)
    columns, _, lower, upper = free(m).program.rows[0]
    assert len(columns) == 0
    assert not lower <= 0 <= upper


@pytest.mark.parametrize(
    "part",
    [
        lambda m: pyo.exp(m.x),
        lambda m: m.x / m.y,
        lambda m: m.x * m.x * m.y,
        lambda m: m.x * (m.x * m.y),
        lambda m: 2 * m.x * (m.x * m.y),
        lambda m: abs(m.x),
    ],
)
def test_a_row_with_a_nonlinear_remainder_is_left_out_whole(part):
    m = one_product()
    m.z = pyo.Var()
    m.hard = pyo.Constraint(expr=m.x * m.z + part(m) <= 3)
    found = free(m)
    assert (names(found.constraints), names(found.nonlinear)) == (["row"], ["hard"])
    assert len(found.program.products) == 1 and not found.complete


def test_fixed_variables_are_free_unless_assumed_constant():
    m = one_product()
    m.z = pyo.Var(bounds=(0, 4))
    m.cubic = pyo.Constraint(expr=m.x * m.y * m.z <= 1)
    m.ranged = pyo.Constraint(expr=pyo.inequality(m.z, 3 * m.x, 5))
    m.z.fix(2)
    m.y.fix(0.5)
    before = printed(m)
    loose = free(m)
    assert names(loose.variables) == ["x", "y", "z"]
    assert loose.program.upper.tolist() == [1, 1, 4]
    assert names(loose.nonlinear_unless_fixed) == ["cubic", "ranged"]
    tight = extract(m, fixed_are_constants=True)
    assert tight.complete
    assert tight.program.rows.values.tolist() == [0.5, 1, 3]
    assert tight.program.offset == 0.5
    assert printed(m) == before


def test_a_variable_fixed_outside_its_domain_keeps_that_value_in_the_box():
    m = one_product()
    m.y.domain = pyo.Binary
    m.y.fix(2.5, skip_validation=True)
    program = free(m).program
    assert (program.upper[1], program.integer[1]) == (2.5, False)


def test_a_fixed_variable_of_another_model_counts_as_free():
    m, other = unit_box("x"), unit_box("y")
    m.row = pyo.Constraint(expr=m.x * other.y >= 0.25)
    other.y.fix(1)
    assert len(free(m).program.products) == 1


def test_a_block_sees_fixed_variables_outside_it_as_free():
    m = unit_box("x", "y")
    m.part = pyo.Block()
    m.part.row = pyo.Constraint(expr=m.x * m.y >= 0.25)
    m.y.fix(1)
    assert len(free(m.part).program.products) == 1


@pytest.mark.parametrize(
    ("domain", "lower", "upper", "integer", "complete"),
    [
        (lambda: pyo.Binary, 0, 1, True, True),
        (lambda: pyo.NonNegativeIntegers, 0, 9, True, True),
        (lambda: pyo.NegativeReals, -math.inf, 0, False, True),
        (lambda: pyo.RangeSet(2, 5), 2, 5, True, True),
        (lambda: pyo.RangeSet(0.5, 3.5, 1), 0.5, 3.5, False, False),
        (lambda: pyo.Set(initialize=[0, 2.5, 7]), 0, 7, False, False),
    ],
)
def test_domains_count_as_bounds(domain, lower, upper, integer, complete):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(domain=domain(), bounds=(None, 9))
    m.cost = pyo.Objective(expr=m.x)
    found = free(m)
    program = found.program
    assert (program.lower[0], program.upper[0], program.integer[0]) == (lower, upper, integer)
    assert found.complete == complete


@pytest.mark.parametrize("number", [math.nan, math.inf])
@pytest.mark.parametrize(
    "relation",
    [
        lambda m: m.p * m.x * m.y >= 1,
        lambda m: m.p.value * m.x * m.y + m.y * m.x >= 1,
        lambda m: m.p * m.x + m.y >= 1,
        lambda m: m.x * m.y + m.p >= 1,
        lambda m: m.x * m.y >= m.p,
    ],
)
def test_bad_numbers_name_their_row_and_leave_variables_fixed(number, relation):
    m = one_product()
    m.p = pyo.Param(initialize=number, mutable=True)
    m.broken = pyo.Constraint(expr=relation(m))
    m.y.fix(1)
    with pytest.raises(ModelError, match="'broken'"):
        free(m)
    assert m.y.fixed


def test_missing_values_name_their_component():
    m = one_product()
    m.y.fix()
    with pytest.raises(ModelError, match="'row'"):
        extract(m, fixed_are_constants=True)
    m.p = pyo.Param(mutable=True)
    m.cost.expr = m.p * m.x
    with pytest.raises(ModelError, match="'cost'"):
        free(m)


@pytest.mark.parametrize("bounds", [(2, 1), (math.nan, 1), (0, -math.inf)])
def test_bad_bounds_name_their_variable(bounds):
    m = one_product()
    m.y.bounds = bounds
    with pytest.raises(ModelError, match="'y'"):
        free(m)


def test_bounds_crossed_by_rounding_are_accepted():
    m = one_product()
    m.y.bounds = (0.1 + 0.2, 0.3)
    program = free(m).program
    assert program.lower[1] <= program.upper[1]


def test_inactive_and_conditional_rows_are_not_read():
    m = one_product()
    m.off = pyo.Block()
    m.off.row = pyo.Constraint(expr=m.x <= 0)
    m.off.deactivate()
    m.left, m.right = Disjunct(), Disjunct()
    m.left.inner = pyo.Block()
    m.left.inner.row = pyo.Constraint(expr=m.x * m.y >= 0.9)
    m.either = Disjunction(expr=[m.left, m.right])
    m.window = pyo.Reference(m.left.inner.row)
    m.twice = pyo.Reference(m.row)
    found = free(m)
    assert names(found.constraints) == ["row"]
    assert names(found.other) == ["left", "right", "either"]


def test_objectives_that_give_no_cost():
    m = one_product()
    m.second = pyo.Objective(expr=pyo.exp(m.x))
    assert free(m).objective is None
    for found in free(m), (m.cost.deactivate(), free(m))[1]:
        assert not (found.program.has_objective or found.program.cost.any() or found.complete)
    m.second.deactivate()
    assert free(m).complete


def test_targets_mark_rows_and_keep_them_all():
    m = separable(size=4, terms=2)
    m.part = pyo.Block([1, 2])
    for i in m.part:
        m.part[i].row = pyo.Constraint(expr=m.x[i] <= m.y[i])
    for targets, marks in [
        (m.rows[2], [0, 1, 0, 0, 0, 0]),
        (m.rows, [1, 1, 1, 1, 0, 0]),
        (m.part, [0, 0, 0, 0, 1, 1]),
        ([m.part[2], "rows[1]"], [1, 0, 0, 0, 0, 1]),
        (m, [1] * 6),
        ([], [0] * 6),
    ]:
        assert free(m, targets=targets).program.targeted.tolist() == marks


def test_bad_targets():
    m = one_product()
    for target in m.x, "nowhere", "a[[", 3, m.clone().row:
        with pytest.raises(OptionError, match="target"):
            free(m, targets=target)


def test_only_concrete_models_are_taken():
    with pytest.raises(ModelError, match="create_instance"):
        free(pyo.AbstractModel())
    with pytest.raises(ModelError, match="ConcreteModel"):
        free(pmo.block())
