import io
import math

import pyomo.environ as pyo
import pytest
from pyomo.common.collections import ComponentMap
from pyomo.environ import sqrt
from pyomo.repn import generate_standard_repn

import pyomo_bilincut as bc


def variables(*bounds):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(1, len(bounds) + 1), bounds=lambda _, i: bounds[i - 1])
    return m, *m.x.values()


def unit(count):
    return variables(*[(0, 1)] * count)


def slope(lifted, variable):
    repn = generate_standard_repn(lifted.args[1] - lifted.args[0], quadratic=False)
    return ComponentMap(zip(repn.linear_vars, repn.linear_coefs, strict=True)).get(variable, 0)


def test_example_1():
    m, x1, x2, x3 = unit(3)
    m.row = pyo.Constraint(expr=x1 * x2 + 2 * x1 * x3 >= 1)
    m.cut = pyo.Constraint(expr=bc.lift(m.row, sqrt(x1 * x2) >= 1, [(x3, 0)]))
    assert (str(m.cut.body), m.cut.lb, m.cut.ub) == ("sqrt(x[1]*x[2]) + 2.0*x[3]", 1, None)


def test_example_1_shifted_scaled_mirrored_and_negated():
    _m, a, b, c = variables((0.1, 0.4), (-7, 993), (2, 2.5))
    x1, x2, x3 = (a - 0.1) / 0.3, (993 - b) / 1000, (2.5 - c) * 2
    lifted = bc.lift(-x1 * x2 - 2 * x1 * x3 <= -1, -((x1 * x2) ** 0.5) <= -1, [(c, 2.5)])
    assert slope(lifted, c) == pytest.approx(-4, rel=1e-6)


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_a_supremum_that_is_only_approached_at_the_bound(scale):
    # x >= 1/(2 + 2t), so (1/2 - x)/t rises to 1/2 as t falls to 0.
    _m, x, t = unit(2)
    lifted = bc.lift(scale * (2 * x + 2 * x * t) >= scale, x / scale >= 0.5 / scale, [(t, 0)])
    assert 0.5 <= slope(lifted, t) * scale <= 0.5 + 1e-6


def test_a_supremum_inside_an_arc():
    # At t = 1 the row is x*y >= 1/16, where 2x + y is least at sqrt(1/2).
    _m, x, y, t = unit(3)
    lifted = bc.lift(16 * x * y >= 1 + 0 * t, 2 * x + y >= 0.5, [(t, 0)])
    assert 0 <= slope(lifted, t) - (0.5 - math.sqrt(0.5)) <= 1e-8


def test_the_order_decides_the_coefficients():
    _m, x, s, t = unit(3)
    row, seed, fixed = x + s + t + 2 * s * t >= 1, x >= 1, [(s, 0), (t, 0)]
    for first, second in (s, t), (t, s):
        lifted = bc.lift(row, seed, ComponentMap(fixed), order=[first, second])
        assert slope(lifted, first) == pytest.approx(1)
        assert slope(lifted, second) == pytest.approx(3, abs=1e-6)
    assert str(bc.lift(row, seed, fixed)) == str(bc.lift(row, seed, fixed, [s, t]))


def test_a_cover_inequality_in_floats_is_a_valid_seed():
    _m, *z, t = unit(7)
    a, products = [2, 3, 5], [z[0] * z[1], z[2] * z[3], z[4] * z[5]]
    weights = [a_i**0.5 / (a_i**0.5 - (a_i - 1) ** 0.5) for a_i in a]
    row = sum(a_i * p for a_i, p in zip(a, products, strict=True)) + t >= 9
    seed = sum(w * (sqrt(p) - 1) for w, p in zip(weights, products, strict=True)) >= -1
    lifted = bc.lift(row, seed, [(t, 0)])
    assert lifted.args[0] == -1
    assert slope(lifted, t) == pytest.approx(1 + math.sqrt(2))


def test_a_seed_that_fails_by_rounding_gives_way_by_that_much():
    _m, x, t = unit(2)
    lifted = bc.lift(3 * x + t >= 2, x >= 0.6666666667, [(t, 0)])
    assert lifted.args[0] == pytest.approx(2 / 3, abs=1e-15)
    assert slope(lifted, t) == pytest.approx(1 / 3)


def test_a_row_that_only_touches_a_corner_up_to_rounding():
    _m, x, y, z, t = unit(4)
    lifted = bc.lift(x / 3 + y / 3 + z / 3 + t >= 1, x >= 1, [(t, 0)])
    assert slope(lifted, t) == pytest.approx(3)


def test_rounding_at_a_corner_does_not_weaken_a_coefficient():
    _m, x, y, t = unit(3)
    lifted = bc.lift((0.1 + 0.2) * x - 0.3 * y - 0.3 * t >= 0, x - y >= 0, [(t, 0)])
    assert slope(lifted, t) == pytest.approx(-1)


def test_variables_that_cannot_move_get_no_term():
    _m, x, t, c = variables((0, 1), (0, 1), (2, 2))
    assert str(bc.lift(c * x - t >= 2, x >= 1, [(c, 2), (t, 0)])) == str(x >= 1)


def test_pyomo_fixings_do_not_count_and_the_model_is_left_alone():
    m, x1, x2, x3 = unit(3)
    m.two = pyo.Param(initialize=2, mutable=True)
    m.product = pyo.Expression(expr=x1 * x2)
    m.row = pyo.Constraint(expr=m.product + m.two * x1 * x3 >= 1)
    m.seed = pyo.Constraint(expr=sqrt(m.product) >= 1)
    m.x.fix(0)
    before, after = io.StringIO(), io.StringIO()
    m.pprint(before)
    lifted = bc.lift(m.row, m.seed, [(x3, 0)])
    m.pprint(after)
    assert after.getvalue() == before.getvalue()
    m.x.unfix()
    assert slope(lifted, x3) == 2


def test_examples_2_and_4_are_not_bipartite():
    _m, x1, x2 = unit(2)
    with pytest.raises(bc.BilincutError, match=r"not bipartite.*square of x\[1\].*nonlinear"):
        bc.lift(-(x1**2) - (x2 - 0.5) ** 2 >= -0.25, -x1 >= 0, [(x2, 0)])


def test_example_3_is_not_fixed_at_a_bound():
    _m, x, y, t = unit(3)
    with pytest.raises(bc.BilincutError, match=r"x\[3\] is fixed at 0.5, which is not a bound"):
        bc.lift((x - 0.25) * (y - 0.5) >= t / 4 + 1 / 8, x >= 0.75, [(t, 0.5)])


def test_an_invalid_seed_is_shown_a_point_that_violates_it():
    _m, x, y, t = unit(3)
    with pytest.raises(bc.BilincutError, match=r"not valid.*x\[1\] = 0.5, x\[2\] = 0.5.*by 0.01"):
        bc.lift(4 * x * y + t >= 1, x + y >= 1.01, [(t, 0)])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda x, y, t: (x * y + t >= 1.5, x >= 0, [(t, 0)]), "restriction is empty"),
        (lambda x, y, t: (x * y >= math.inf, x >= 0, []), "row is empty"),
        (lambda x, y, t: (x * y + y * t + t * x >= 1, x >= 0, [(t, 0)]), "odd cycle"),
        (lambda x, y, t: (x * y * t >= 1, x >= 0, [(t, 1)]), "not bipartite"),
        (lambda x, y, t: (pyo.exp(x) + t >= 1, x >= 0, [(t, 1)]), r"holds exp\(x\[1\]\)"),
        (lambda x, y, t: (math.inf * x + y >= 1, x >= 0, []), "infinite"),
        (lambda x, y, t: (x * y, x >= 0, []), "the row as one Pyomo constraint"),
        (lambda x, y, t: (x * y >= 1, True, []), "the seed as one Pyomo constraint"),
        (lambda x, y, t: (x * y >= 1, x == 1, []), "one-sided"),
        (lambda x, y, t: (x * y >= 1, x * y >= 1, []), "concave form"),
        (lambda x, y, t: (x * y >= 1, sqrt(x * y) <= 1, []), r"sqrt\(x\[1\]\*x\[2\]\) has a neg"),
        (lambda x, y, t: (x * y >= 1, sqrt(x * y + 1) >= 1, []), "not known to be concave"),
        (lambda x, y, t: (x * y >= 1, sqrt(x * y * t) >= 0, []), "not known to be concave"),
        (lambda x, y, t: (x * y >= 1, sqrt((x - 0.5) * y) >= 0, []), "not known to be concave"),
        (lambda x, y, t: (x * y >= 1, sqrt((x - 1) * y) >= 0, []), "not known to be concave"),
        (lambda x, y, t: (x * y >= t, x + t >= 0, [(t, 0)]), r"holds x\[3\]"),
        (lambda x, y, t: (x * y >= t, x >= 0, [t]), "pairs"),
        (lambda x, y, t: (x * y >= t, x >= 0, {"t": 0}), "pairs"),
        (lambda x, y, t: (x * y >= t, x >= 0, [(t, None)]), r"value of x\[3\]"),
        (lambda x, y, t: (x * y >= t, x >= 0, [(t, 0), (t, 1)]), "twice"),
        (lambda x, y, t: (x * y >= t, x >= 0, [(t, 0)], [y]), "order must list"),
    ],
)
def test_each_failed_condition_is_named(arguments, message):
    _m, *z = unit(3)
    with pytest.raises(bc.BilincutError, match=message):
        bc.lift(*arguments(*z))


@pytest.mark.parametrize("bounds", [(0, None), (-math.inf, 1), (2, 1)])
def test_bounds_must_be_finite_and_in_order(bounds):
    _m, x, y = variables((0, 1), bounds)
    with pytest.raises(bc.BilincutError, match=r"x\[2\] has the bounds"):
        bc.lift(x * y >= 1, x >= 0, [])


def test_a_row_past_the_size_limit_is_refused():
    _m, *z = unit(21)
    with pytest.raises(bc.BilincutError, match=r"21 variables.*at most 20"):
        bc.lift(sum(z) >= 1, z[0] >= 0, [(z[1], 0)])
