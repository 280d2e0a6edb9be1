import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

import pyomo_bilincut as bc
from examples.water_treatment import build_model
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.diagnosis.advice import Advice, advice_for
from pyomo_bilincut.engines.native import NativeEngine
from pyomo_bilincut.engines.options import Options
from pyomo_bilincut.modeling.problem import Problem


def advice_at_the_root(model, has_searched=True, best=None):
    problem = Problem(model, "hull")
    engine = NativeEngine(problem, Options(threads=1, disabled=frozenset({"semidefinite"})))
    if has_searched:
        engine.solve_root(Budget(1.0), lambda bound, objective: None)
    searched, root = engine.relaxed(has_searched)
    return advice_for(problem.statement.extraction.program, searched.model, root, best, Budget())


def test_the_product_that_costs_the_most_comes_first():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(3), bounds=(0, 4)), pyo.Var(range(3), bounds=(0, 4))
    m.need = pyo.Constraint(range(3), rule=lambda m, i: m.x[i] * m.y[i] >= 2)
    m.cost = pyo.Objective(expr=sum(c * (m.x[i] + m.y[i]) for i, c in enumerate([1, 10, 1e-4])))
    advice = advice_at_the_root(m)
    assert set(advice.variables[:2]) == {"x[1]", "y[1]"} and "x[2]" not in advice.variables
    assert advice.constraints == ("need[1]", "need[0]")
    assert advice.bounds[0][1:] == ("upper", 4) and not advice.missing_bounds


def test_all_missing_bounds_are_named_at_once_with_no_search():
    m = pyo.ConcreteModel()
    m.x, m.free = pyo.Var(range(9), domain=pyo.NonNegativeReals), pyo.Var()
    m.implied, m.linear, m.share = pyo.Var(bounds=(0, None)), pyo.Var(), pyo.Var(bounds=(0, 1))
    m.cap = pyo.Constraint(expr=m.implied + m.share <= 5)
    body = sum(x * m.implied for x in m.x.values()) + pyo.exp(m.free + m.share) * m.share
    m.row = pyo.Constraint(expr=body + m.implied * (1 / m.share) >= m.linear)
    expected = {(x.name, "upper") for x in (*m.x.values(), m.free)}
    expected |= {("free", "lower"), ("(1/share)", "upper")}
    assert set(advice_at_the_root(m, has_searched=False).missing_bounds) == expected


def test_a_disjuncts_copy_is_named_as_the_users_variable():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 4)), pyo.Var(bounds=(0, 4))
    m.choice = Disjunction(expr=[[m.x * m.y >= 2], [m.x * m.y >= 3]])
    m.cost = pyo.Objective(expr=m.x + m.y)
    assert set(advice_at_the_root(m).variables) == {"x", "y"}


def test_only_a_result_with_an_open_gap_has_advice():
    result = bc.solve(m := build_model(), "scip", work_limit=0.2, threads=1)
    advice = pickle.loads(pickle.dumps(result)).advice
    assert result.status == "time_limit" and str(advice) in str(result)
    assert advice.variables and advice.constraints
    assert all(m.find_component(name) is not None for name in advice.variables + advice.constraints)
    assert result.to_dict()["advice"]["variables"] == list(advice.variables)
    for variable in m.flow.values():
        variable.fix(0)
    assert bc.solve(m, "scip").advice is None


@pytest.mark.parametrize("has_solution", [False, True])
def test_variables_that_only_a_function_with_no_relaxation_has_are_passed_over(has_solution):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 4)), pyo.Var(bounds=(0, 4))
    m.angle = pyo.Var(range(3), bounds=(0, 1))
    m.need = pyo.Constraint(expr=m.x * m.y >= 2)
    m.turn = pyo.Constraint(expr=sum(a**a for a in m.angle.values()) <= m.x)
    m.cost = pyo.Objective(expr=m.x + m.y)
    advice = advice_at_the_root(m, best=np.array([4, 0.5, 0, 0, 0]) if has_solution else None)
    assert set(advice.variables) == {"x", "y"} and advice.constraints == ("need",)


def test_many_small_weights_of_one_component_count_together():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(40), bounds=(0, 4)), pyo.Var(range(40), bounds=(0, 4))
    m.u, m.v = pyo.Var(range(6), bounds=(0, 4)), pyo.Var(range(6), bounds=(0, 4))
    m.many = pyo.Constraint(range(40), rule=lambda m, i: m.x[i] * m.y[i] >= 2)
    m.few = pyo.Constraint(range(6), rule=lambda m, i: m.u[i] * m.v[i] >= 2)
    m.cost = pyo.Objective(expr=sum(m.x[:]) + sum(m.y[:]) + 2 * sum(m.u[:]) + 2 * sum(m.v[:]))
    advice = advice_at_the_root(m)
    assert advice.constraints[0].startswith("many") and "many[*], few[*]" in str(advice)
    assert {name[0] for name in advice.variables[:2]} == {"x", "y"}


def test_long_lists_print_on_one_screen():
    for name in ("x[{}]", "x{}", "y" * 500 + "{}"):
        missing = tuple((name.format(i), "upper") for i in range(2000))
        assert len(str(Advice(missing_bounds=missing))) < 700


def test_a_limit_within_the_root_is_blamed_and_no_bound_is():
    m = pyo.ConcreteModel()
    m.T = pyo.RangeSet(300)
    m.temp, m.power = pyo.Var(m.T, bounds=(65, 110)), pyo.Var(m.T, bounds=(0, None))
    m.heat = pyo.Var(m.T, bounds=(0, 900))
    m.pump = pyo.Constraint(
        m.T, rule=lambda m, t: m.heat[t] == m.power[t] * (5.6 - 0.032 * m.temp[t])
    )
    m.need = pyo.Constraint(expr=sum(m.heat[t] * m.temp[t] for t in m.T) >= 1e7)
    m.cost = pyo.Objective(expr=sum((1 + t % 7) * m.power[t] for t in m.T))
    result = bc.solve(m, "scip", work_limit=0.05, threads=1)
    assert (result.limit, result.advice) == ("work", None) and "raise it" in str(result)
    assert "Give bounds" not in str(result.report)
