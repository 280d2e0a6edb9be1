import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_bilincut.modeling.problem import Problem
from pyomo_bilincut.modeling.verify import fault, tidied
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
