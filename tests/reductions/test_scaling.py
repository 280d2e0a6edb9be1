"""Rescaled twins of models whose optimum is worked out by hand."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_bilincut as bc
from pyomo_bilincut.engines.scaling import Scaling
from pyomo_bilincut.modeling.problem import Problem
from tests.models import separable
from tests.solving.problems import DIRECT, state, two

each_solver = pytest.mark.parametrize("solver", [*DIRECT, "gurobi_direct", "scip_direct"])
each_scale = pytest.mark.parametrize("scale", [1e-8, 1e-5, 2e-3, 1e4, 1e8])


def switched(scale):
    """Opening costs 3 and lets 5 through."""
    m = two(lambda x, y: [scale * x <= scale * 1e4 * y], lambda x, y: 3 * y - x, (0, 5))
    m.y.domain = pyo.Binary
    m.rows.add(scale * m.y <= scale * 0.5)
    return m


@each_solver
@each_scale
def test_a_rows_scale_does_not_change_the_answer(solver, scale):
    def solved(m):
        result = bc.solve(m, solver, cuts=None, threads=1, time_limit=10)
        return result.status, result.objective

    product = two(lambda x, y: [scale * x * y >= 4 * scale], lambda x, y: x + y, (0, 4))
    assert solved(product) == ("optimal", pytest.approx(4, rel=2e-4))
    assert solved(switched(scale)) == ("optimal", pytest.approx(0, abs=1e-5))
    product.rows.add(scale * (product.x + product.y) <= 3.9 * scale)
    assert solved(product) == ("infeasible", None)


@pytest.mark.parametrize("solver", [*DIRECT, "scip_direct"])
@each_scale
def test_rows_and_objectives_that_are_not_quadratic_are_scaled_too(solver, scale):
    m = two(lambda x, y: [scale * pyo.exp(x) >= scale * 2], lambda x, y: scale * (x**3 + y))
    result = bc.solve(m, solver, cuts=None, threads=1, time_limit=10)
    assert result.status == "optimal"
    assert result.objective / scale == pytest.approx(math.log(2) ** 3, rel=2e-4)


@each_solver
@pytest.mark.parametrize("scale", [1e-10, -1e-8, 1e8, -1e12])
def test_an_objectives_scale_does_not_change_the_answer(solver, scale):
    sense = pyo.minimize if scale > 0 else pyo.maximize
    m = two(lambda x, y: [x * y >= 0.25], lambda x, y: scale * (x + y + 1), sense=sense)
    result = bc.solve(m, solver, cuts=None, threads=1, time_limit=10)
    assert result.status == "optimal"
    assert (result.objective / scale, result.bound / scale) == pytest.approx((2, 2), rel=2e-4)


@each_solver
def test_a_row_over_small_variables_holds(solver):
    m = two(lambda x, y: [x * y >= 0.25e-6], lambda x, y: x + y, (0, 1e-3))
    assert bc.solve(m, solver, cuts=None).objective == pytest.approx(1e-3, rel=2e-4)


@each_solver
@pytest.mark.parametrize("huge", [1e17, 1e20, 1e30])
def test_bounds_that_stand_for_infinity_do_no_harm(solver, huge):
    m = two(lambda x, y: [(4, x * y, huge)], lambda x, y: x + y, (0, huge))
    result = bc.solve(m, solver, cuts=None, time_limit=10)
    assert result.status == "optimal" and result.objective == pytest.approx(4, rel=2e-4)
    assert (m.x.ub, m.rows[1].ub) == (huge, huge)


@pytest.mark.parametrize("solver", ["scip", "highs"])
def test_a_huge_bound_that_binds_is_kept(solver):
    m = two(lambda x, y: [y <= 1], lambda x, y: -x - y, (0, 1e16))
    result = bc.solve(m, solver, cuts=None)
    assert (result.status, result.objective) == ("optimal", pytest.approx(-1e16))


def test_a_model_with_bounds_on_everything_is_never_called_unbounded():
    m = two(lambda x, y: [y <= 1], lambda x, y: -x - y, (0, 1e16))
    result = bc.solve(m, "gurobi", cuts=None)  # Gurobi says "infeasible or unbounded".
    assert result.status == "error" and "the objective has a bound" in result.message


def test_ordinary_rows_go_as_written_and_others_by_a_power_of_two():
    m = separable()
    m.rows.add(0.01 * m.x[0] + 900 * m.y[0] <= 5000)
    m.rows.add(1e-7 * m.x[0] <= 3e-7 * m.y[0])
    scaling = Scaling(Problem(m))
    *ordinary, small = scaling.row_factors
    assert set(ordinary) == {scaling.objective_factor} == {1}
    assert np.log2(small) == 23


def test_a_block_leaves_the_huge_bounds_of_outer_variables_alone():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(1, 1e17))
    m.part = pyo.Block()
    m.part.cost = pyo.Objective(expr=m.x)
    before = state(m)
    assert bc.compare(m.part, "highs").baseline.objective == 1
    assert state(m) == before


@pytest.mark.parametrize("weight", [1e-3, 0.05, 0.5])
def test_gurobi_finds_the_optimum_behind_a_switched_hyperbola(weight):
    m = pyo.ConcreteModel()
    m.x, m.y, m.on = pyo.Var(bounds=(10, 40)), pyo.Var(bounds=(0, 1e4)), pyo.Var(domain=pyo.Binary)
    m.row = pyo.Constraint(expr=weight * m.x * m.y >= weight * 3910 * m.on)
    m.cost = pyo.Objective(expr=-0.104 * m.x + (0.0051 + 6e-5 * m.x) * m.y + 2.4 - 0.9 * m.on)
    assert bc.solve(m, "gurobi", cuts=None).objective == pytest.approx(-1.926875, rel=1e-4)
