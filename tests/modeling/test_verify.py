import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_bilincut as bc
from pyomo_bilincut.modeling.problem import Problem
from pyomo_bilincut.modeling.verify import fault, faults, held_point, tidied
from tests.models import one_product
from tests.solving.problems import ordered, two


def at(problem, **levels):
    return np.array([levels[variable.name] for variable in problem.variables], float)


def whole():
    return two(lambda x, y: [x <= 1e6 * y], lambda x, y: x, (0, 5), domain=pyo.Integers)


def curved():
    return two(lambda x, y: [pyo.log(x) + y >= 0], lambda x, y: y, (-1, 2))


def large():
    return two(lambda x, y: [1e8 * x * y >= 0.25e8], lambda x, y: x)


@pytest.mark.parametrize(
    ("build", "x", "y", "named"),
    [
        (one_product, 0.5, 0.5, None),
        (one_product, 0.5, 0.499999, None),
        (one_product, 0.5, 0.499, "'row' is violated"),
        (one_product, 1.001, 0.5, "'x' is outside"),
        (one_product, 0.5, np.nan, "'y' has no finite value"),
        (large, 0.5, 0.499999, None),
        (large, 0.5, 0.499, "violated"),
        (whole, 1, 1.01, "not whole"),
        (curved, 1, 0, None),
        (curved, 0.9, 0, "'rows[1]' is violated"),
        (curved, -0.5, 2, "'rows[1]' is not defined"),
    ],
)
def test_a_fault_is_named(build, x, y, named):
    problem = Problem(build())
    found = fault(problem, at(problem, x=x, y=y))
    assert found is None if named is None else named in found


@pytest.mark.parametrize("scale", [1e-8, 1e-3, 1, 1e5, 1e8])
@pytest.mark.parametrize(
    "body",
    [
        lambda x, y: x - y,
        lambda x, y: x * y - y * y + x - y,
        lambda x, y: pyo.sin(x) - y * y * y,
        lambda x, y: x / (1 + y),
    ],
)
def test_a_rows_scale_does_not_change_the_verdict(scale, body):
    problem = Problem(two(lambda x, y: [scale * body(x, y) <= 0], lambda x, y: x + y))
    assert fault(problem, at(problem, x=1e-6, y=0)) is None
    assert "violated" in fault(problem, at(problem, x=1e-4, y=0))


@pytest.mark.parametrize("scale", [1e-8, 1, 1e8])
def test_a_big_m_does_not_loosen_its_row(scale):
    m = two(lambda x, y: [scale * x <= scale * 1e9 * y], lambda x, y: x)
    m.y.domain = pyo.Binary
    problem = Problem(m)
    assert "violated" in fault(problem, at(problem, x=1e-4, y=0))


@pytest.mark.parametrize(
    ("level", "used", "allowed"),
    [(1, [2], True), (1, [0, 1], False), (2, [0, 3], True), (2, [1, 2], False)],
)
def test_sos_neighbours_follow_the_weights(level, used, allowed):
    problem = Problem(ordered(level))
    point = at(problem, **{f"w[{index}]": index in used for index in range(4)})
    assert (fault(problem, point) is None) == allowed


def test_a_point_is_judged_as_it_is_loaded():
    problem = Problem(whole())
    assert tidied(problem, np.array([5 + 1e-7, 1 - 1e-7])).tolist() == [5, 1]
    assert tidied(problem, np.array([1, 1e-6])).tolist() == [1, 0]
    assert "violated by 1" in fault(problem, np.array([1, 1e-6]))
    problem.load(np.array([5 + 1e-7, 1 - 1e-7]))
    assert [variable.value for variable in problem.variables] == [5, 1]


@pytest.mark.parametrize("domain", [pyo.Binary, pyo.UnitInterval])
@pytest.mark.parametrize(
    "row",
    [
        lambda x, y: x + 1e7 * y <= 0.5 + 1e7,
        lambda x, y: x * x <= 0.25 + 1e7 * (1 - y),
        lambda x, y: x + 1e7 * x * y - 1e7 * x <= 0.5,
        lambda x, y: x**3 <= 0.125 + 1e7 * (1 - y),
        lambda x, y: (pyo.exp(x) + 1e7 * (y - 1)) / 2 <= pyo.exp(0.5) / 2,
    ],
)
def test_a_big_m_that_cancels_widens_no_tolerance(row, domain):
    m = two(lambda x, y: [row(x, y)], lambda x, y: x)
    m.y.domain = domain
    problem = Problem(m)
    assert fault(problem, at(problem, x=0.5 + 1e-7, y=1)) is None
    assert "violated" in fault(problem, at(problem, x=0.501, y=1))


def test_a_quotient_is_judged_inside_the_bounds():
    problem = Problem(two(lambda x, y: [(3 * x + y) / (x + y) <= 0.5], lambda x, y: x + y))
    assert "violated" in fault(problem, at(problem, x=2e-9, y=-1e-8))


@pytest.mark.parametrize("scale", [1e-8, 1, 1e8])
@pytest.mark.parametrize(("level", "status"), [(1.99999999, "optimal"), (1.999, "infeasible")])
def test_a_row_of_fixed_variables_is_judged_alike_everywhere(scale, level, status):
    m = two(lambda x, y: [scale * x * y >= scale * 4], lambda x, y: x + y, (0, 4))
    m.x.fix(level), m.y.fix(level)
    m.z = pyo.Var(bounds=(0, 1))
    m.other = pyo.Constraint(expr=m.z * m.z >= 0.25)
    assert bc.solve(m, "scip").status == bc.bound(m).status == status


def test_an_empty_domain_is_refused_by_name():
    m = one_product()
    m.sizes = pyo.Set(initialize=[4, 7])
    m.x.domain = pyo.Binary & m.sizes
    with pytest.raises(bc.BilincutError, match="'x' is empty"):
        Problem(m)


def test_loading_a_point_clears_what_an_older_solve_imported():
    m = one_product()
    m.dual, m.priority = (
        pyo.Suffix(direction=pyo.Suffix.IMPORT),
        pyo.Suffix(direction=pyo.Suffix.EXPORT),
    )
    m.dual[m.row], m.priority[m.x] = 3.0, 1
    Problem(m).load(np.array([0.5, 0.5]))
    assert not m.dual and m.priority[m.x] == 1


@pytest.mark.parametrize(
    ("goal", "best"),
    [
        (lambda x, y: -(6 * x + 10 * y) / (2 * x + 4 * y), -3),
        (lambda x, y: pyo.log(2 * x + 3 * y), np.log(2)),
        (lambda x, y: -((2 - x - y) ** -2), -1),
    ],
)
def test_a_sum_of_integers_is_kept_off_its_pole(goal, best):
    m = two(lambda x, y: [], goal, (0, 1), domain=pyo.Integers)
    assert best - 3 <= bc.bound(m).bound <= best + 1e-6
    for solver in ("scip", "gurobi"):
        result = bc.solve(m, solver)
        assert result.status == "optimal" and result.objective == pytest.approx(best, abs=1e-4)


# Each holds with equality where x is 3 and y is 1, and is broken where x is less.
SHAPES = [
    lambda x, y: x - y >= 2,
    lambda x, y: x + 2 * y == 5,
    lambda x, y: (x - y) ** 2 >= 4,
    lambda x, y: x * x + y * y == 10,
    lambda x, y: 1e-6 * x * y >= 3e-6,
    lambda x, y: 1e6 * x * y >= 3e6,
    lambda x, y: x - y + pyo.log(y) >= 2,
    lambda x, y: pyo.sqrt((x - y) ** 2 + 5) >= 3,
    lambda x, y: x * x * y - y >= 8,
]


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    st.sampled_from(SHAPES),
    st.sampled_from([0, 300, -300.7, 1e4, 5.4e6, -1e8]),
    st.sampled_from([0, 1e-7, 1e-3, 0.1, 2]),
    st.booleans(),
)
def test_the_origin_does_not_change_the_verdict(shape, origin, short, is_boxed):
    ends = (origin, origin + 10) if is_boxed else (None, None)
    m = two(lambda x, y: [shape(x - origin, y - origin)], lambda x, y: x + y, ends)
    m.x.value, m.y.value = origin + 3 - short, origin + 1
    problem = Problem(m)
    # With no bounds, a large value may be a large quantity, of which a solver loses some digits.
    if is_boxed or not 0 < short < 1e-7 * abs(origin):
        found = fault(problem, at(problem, x=m.x.value, y=m.y.value))
        assert (found is None) == (short < 1e-5)
    if short != 1e-7:
        assert (held_point(problem) is None) == (short > 0)


@pytest.mark.parametrize("origin", [0, 300, 1e4])
def test_a_product_of_small_distances_is_held_to_its_side(origin):
    ends = origin, origin + 10
    problem = Problem(
        two(lambda x, y: [(x - origin) * (y - origin) >= 4e-6], lambda x, y: x + y, ends)
    )
    assert fault(problem, np.full(2, origin + 2e-3)) is None
    assert "violated" in fault(problem, np.full(2, origin + 1e-3))


def test_a_variable_of_weight_zero_does_not_stop_the_check_of_a_row_as_written():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(1e8, 1e8 + 9)), pyo.Var(bounds=(1e8, 1e8 + 9))
    m.unused, m.weight = pyo.Var(), pyo.Param(initialize=0, mutable=True)
    m.apart = pyo.Constraint(expr=m.x * m.x - 2 * m.x * m.y + m.y * m.y + m.weight * m.unused >= 0)
    assert fault(Problem(m), np.array([1e8, 1e8])) is None


def test_a_term_that_a_param_switches_off_loosens_nothing():
    m = two(lambda x, y: [], lambda x, y: x + y)
    m.weight = pyo.Param(initialize=0, mutable=True)
    m.row = pyo.Constraint(expr=1e-8 * pyo.sin(m.x) + m.weight * m.x * m.y <= 0)
    problem = Problem(m)
    assert "violated" in fault(problem, at(problem, x=1e-3, y=1))


def test_a_fault_has_its_name_and_its_exact_miss():
    m = two(lambda x, y: [], lambda x, y: x + y)
    m.row = pyo.Constraint(["a' is violated by 7"], rule=lambda m, _: pyo.exp(m.x) <= 1)
    (found,) = faults(problem := Problem(m), at(problem, x=0.5, y=0))
    assert (found.name, found.miss) == (m.row[m.row.index_set().first()].name, np.exp(0.5) - 1)
