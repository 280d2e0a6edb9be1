import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_bilincut.core.convexity import second_order_cone
from pyomo_bilincut.modeling.problem import Problem


def cone_of(function, side):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), bounds=lambda m, i: [(-2, 2), (-2, 2), (0, 3), (0, None)][i])
    m.row = pyo.Constraint(expr=function(*m.x.values()) <= side)
    m.cost = pyo.Objective(expr=sum(m.x.values()))
    program = Problem(m).program
    columns, values, _, upper = program.rows[0]
    return second_order_cone(program, columns, values, upper)


@pytest.mark.parametrize(
    ("function", "side"),
    [
        (lambda u, v, p, q: u * u + 3 * v * v, 4),
        (lambda u, v, p, q: (u - 2 * v + 1) ** 2 + p * p - 5 * q, 0),
        (lambda u, v, p, q: (1e3 * u + 1e-3 * v) ** 2 + v * v, 1e6),
        (lambda u, v, p, q: u * u + v * v - 2 * p * p, 0),
        (lambda u, v, p, q: (u + v) ** 2 + u * u - 7 * p * q, 0),
        (lambda u, v, p, q: u * u - 1e-3 * p * q, 0),
        (lambda u, v, p, q: -p * q, -1),
    ],
)
def test_the_cone_holds_just_the_points_of_the_row(function, side):
    head, *rest = cone_of(function, side)
    seen = set()
    for point in np.random.default_rng(0).uniform([-2, -2, 0, 0], [2, 2, 3, 3], (1000, 4)):
        t, *u = (row.values @ point[row.columns] + row.constant for row in (head, *rest))
        seen.add(holds := bool(function(*point) <= side))
        assert (np.linalg.norm(u) <= t) == holds
    assert seen == {True, False}


@pytest.mark.parametrize(
    ("function", "side"),
    [
        (lambda u, v, p, q: p * q, 1),
        (lambda u, v, p, q: p * p - u * u, 0),
        (lambda u, v, p, q: p * p - u * v, 0),
        (lambda u, v, p, q: u * u - p * q, 1),
        (lambda u, v, p, q: u * u - p * q + v, 0),
        (lambda u, v, p, q: u * u - p * p - q * q, 0),
    ],
)
def test_a_nonconvex_row_has_no_cone(function, side):
    assert cone_of(function, side) is None
