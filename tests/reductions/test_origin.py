import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

import pyomo_bilincut as bc
from pyomo_bilincut.modeling.problem import Problem
from pyomo_bilincut.modeling.verify import held_point
from pyomo_bilincut.reductions.origin import near_the_origin
from tests.solving.problems import state


def masts(east, north, domain=pyo.Reals):
    """Two, at least 5 apart. The least cost is 5: one in the corner, and one due east of it."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], bounds=(east, east + 9), domain=domain, initialize=east)
    m.y = pyo.Var([0, 1], bounds=(north, None), initialize=north)
    m.square = pyo.Expression(expr=(m.x[0] - m.x[1]) ** 2 + (m.y[0] - m.y[1]) ** 2)
    m.apart = pyo.Constraint(expr=m.square >= 25)
    m.cost = pyo.Objective(expr=sum(m.x[i] - east + 2 * (m.y[i] - north) for i in m.x))
    return m


def test_a_model_without_cancellation_is_left_as_it_is():
    m = masts(30, 50)
    m.flow, m.price = pyo.Var(bounds=(1e5, 1e6)), pyo.Var(bounds=(1e4, 1e5))
    m.revenue = pyo.Constraint(expr=m.flow * m.price >= 5e9)
    assert near_the_origin(model := Problem(m).model) is model


@pytest.mark.parametrize("has_choice", [False, True])
def test_the_copy_has_small_products_and_the_same_points(has_choice):
    m = masts(4.1e5, -5.4e6)
    m.y.setub(-5.4e6 + 9)
    m.x[1].value += 5
    if has_choice:
        m.side = Disjunction(expr=[[m.x[1] >= m.x[0] + 1], [m.x[0] >= m.x[1] + 1]])
        for disjunct, is_chosen in zip(m.side.disjuncts, (True, False), strict=True):
            disjunct.indicator_var.value = is_chosen
    before = state(m)
    problem = Problem(m, moves_origin=True)
    program, point = problem.program, held_point(problem)
    columns = program.columns_at(point[: program.size])
    activity = program.rows.activity(columns)
    assert abs(columns[program.size :]).max() < 100 and problem.objective_at(point) == 5
    assert ((program.rows.lower <= activity) & (activity <= program.rows.upper)).all()
    assert state(m) == before


@pytest.mark.parametrize("solver", ["gurobi", "scip"])
@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
def test_a_model_in_map_coordinates_is_solved(solver, domain, tmp_path):
    for _ in ("saving", "resuming"):
        m = masts(4.1e5, 5.4e6, domain)
        result = bc.solve(m, solver, threads=1, checkpoint=tmp_path / "c")
        assert (result.status, result.objective) == ("optimal", pytest.approx(5, rel=1e-4))
        assert (m.cost(), m.square()) == pytest.approx((5, 25), rel=1e-4)
