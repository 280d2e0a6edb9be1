import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_bilincut import BilincutError, theory


def pairs(size, bounds=(0, 1)):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size), bounds=bounds)
    m.y = pyo.Var(range(size), bounds=bounds)
    return m


def convex_minimum(m, cost):
    m.cost = pyo.Objective(expr=cost)
    result = pyo.SolverFactory("gurobi_direct").solve(m, options={"NonConvex": 0, "Threads": 1})
    assert pyo.check_optimal_termination(result)
    return pyo.value(m.cost)


@pytest.mark.parametrize("seed", range(20))
def test_the_block_is_convex_and_has_the_optimum_of_the_row(seed):
    rng = np.random.default_rng(seed)
    size = 1 + seed % 4
    a = 1 + rng.choice([0, 0.25, 1, 4], size) + (size == 1)
    p, q = rng.uniform(-0.3, 1, (2, size))
    m = pairs(size)
    cost = sum(p[i] * m.x[i] + q[i] * m.y[i] for i in range(size))
    m.row = pyo.Constraint(expr=sum(a[i] * m.x[i] * m.y[i] for i in range(size)) >= a.sum() - 1)
    m.cost = pyo.Objective(expr=cost)
    pyo.SolverFactory("gurobi_direct").solve(m, options={"MIPGap": 1e-6, "Threads": 1})
    nonconvex = pyo.value(m.cost)
    del m.row, m.cost
    m.hull = theory.extended_hull(a, a.sum() - 1, m.x, m.y)
    assert convex_minimum(m, cost) == pytest.approx(nonconvex, abs=1e-4)


def test_rescaled_variables():
    m = pairs(1, bounds=(1, 4))
    m.hull = theory.extended_hull([9], 4, [(m.x[0] - 1) / 3], [(4 - m.y[0]) / 3])
    assert convex_minimum(m, m.x[0] - m.y[0]) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("bounds", [(0, 2), (-1, 1), (0, None)])
def test_variables_beyond_the_unit_box_are_refused(bounds):
    m = pairs(2, bounds)
    m.x.fix(1)
    with pytest.raises(BilincutError, match=r"x\[0\] is not bounded within"):
        theory.extended_hull([2, 2], 3, m.x, m.y)


def test_other_bad_input_is_refused():
    m = pairs(2)
    for y in [m.y[0]], m.y[0], [1, 1], "ab":
        with pytest.raises(BilincutError, match="y as 2 Pyomo variables"):
            theory.extended_hull([2, 2], 3, m.x, y)
    with pytest.raises(BilincutError, match="no minimal cover"):
        theory.extended_hull([2, 2], 1, m.x, m.y)
