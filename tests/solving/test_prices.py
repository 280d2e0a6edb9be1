import math
import random

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction

import pyomo_bilincut as bc
from pyomo_bilincut.engines.options import Options
from pyomo_bilincut.modeling.problem import Problem
from pyomo_bilincut.solving.prices import Pricer
from tests.solving.problems import hard


def priced():
    m = pyo.ConcreteModel()
    m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    return m


@pytest.mark.parametrize("seed", range(12))
def test_a_linear_program_has_the_prices_that_highs_gives(seed):
    draw, m = random.Random(seed), priced()
    units = [10.0 ** draw.randint(-1, 3) for _ in range(6)]
    m.x = pyo.Var(range(6), bounds=lambda _, i: (-units[i], units[i]))

    def linear():
        size = 10.0 ** draw.randint(-2, 3)
        return sum(size * draw.uniform(-1, 1) / units[i] * x for i, x in m.x.items()), size

    m.rows = pyo.ConstraintList()
    for _ in range(5):
        (a, size), (b, _) = linear(), linear()
        side = size * draw.uniform(0.01, 0.2)
        m.rows.add(draw.choice([a <= side, a >= -side, a + side >= b, (-side, a, side), a == 0]))
    m.goal = pyo.Objective(expr=linear()[0] + 7, sense=draw.choice([1, -1]))
    judge = m.clone()
    pyo.SolverFactory("highs").solve(judge)
    bc.solve(m, solver=draw.choice(["scip", "gurobi"]))
    for own, other in zip(m.rows.values(), judge.rows.values(), strict=True):
        assert m.dual[own] == pytest.approx(judge.dual[other], rel=1e-5, abs=1e-9)
    for i in m.x:
        assert m.rc[m.x[i]] == pytest.approx(judge.rc[judge.x[i]], rel=1e-5, abs=1e-9)


# Each has a constraint on x and y, its right-hand side, and the cost's slope there by hand.
CURVES = {
    "product": (lambda x, y: x * y, 400, 2 / math.sqrt(400)),
    "cubic": (lambda x, y: x * x * y, 2, 1.0),
    "logarithms": (lambda x, y: pyo.log(x) + pyo.log(y), 3, 2 * math.exp(1.5)),
    "quotients": (lambda x, y: -1 / x - 1 / y, -0.5, 9 / 0.25),
    "sine": (lambda x, y: pyo.sin(y / 100) + 0 * x, 0.2, 100 / math.sqrt(0.96)),
}


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("solver", ["scip", "gurobi"])
@pytest.mark.parametrize("curve", CURVES)
def test_a_price_is_the_slope_of_the_optimum(curve, solver, sense):
    body, side, slope = CURVES[curve]
    m = priced()
    m.x, m.y = pyo.Var(bounds=(0.1, 60)), pyo.Var(bounds=(0.1, 60))
    m.need = pyo.Constraint(expr=body(m.x, m.y) >= side)
    m.loose = pyo.Constraint(expr=m.x**3 <= 1e6)
    m.cost = pyo.Objective(expr=sense * (4 * m.x + m.y), sense=sense)
    bc.solve(m, solver=solver)
    assert (m.dual[m.need], m.dual[m.loose]) == (pytest.approx(sense * slope, rel=2e-3), 0)


@pytest.mark.parametrize("method", ["bigm", "hull"])
def test_the_choices_are_held_and_only_a_chosen_disjunct_has_prices(method):
    m = priced()
    m.x, m.shifts = pyo.Var(bounds=(0, 100)), pyo.Var(bounds=(0, 5), within=pyo.Integers)
    m.make, m.buy = Disjunct(), Disjunct()
    m.make.need = pyo.Constraint(expr=m.x * m.shifts >= 12)
    m.buy.need = pyo.Constraint(expr=m.x >= 50)
    m.choice = Disjunction(expr=[m.make, m.buy])
    m.cost = pyo.Objective(expr=m.x**2 + 10 * m.shifts)
    pyo.TransformationFactory("bilincut.hull").apply_to(m)
    bc.solve(m, disjunctions=method)
    # Three shifts, so the cost is (12/3)**2 + 30.
    assert m.dual[m.make.need] == pytest.approx(2 * 12 / 9, rel=1e-4) and m.buy.need not in m.dual


def test_a_piecewise_cost_gives_the_slope_of_its_piece():
    m = priced()
    m.x, m.price = pyo.Var(bounds=(0, 8)), pyo.Var()
    points = {"pw_pts": [0, 2, 6, 8], "f_rule": [0, 10, 18, 19], "pw_constr_type": "EQ"}
    m.curve = pyo.Piecewise(m.price, m.x, **points)
    m.need, m.cost = pyo.Constraint(expr=m.x >= 3), pyo.Objective(expr=m.price)
    bc.solve(m)
    assert m.dual[m.need] == pytest.approx(2)


def test_a_point_that_is_no_local_optimum_has_no_prices():
    m = priced()
    m.x, m.y = pyo.Var(bounds=(1, 40)), pyo.Var(bounds=(1, 60))
    m.need, m.cost = pyo.Constraint(expr=m.x * m.y >= 400), pyo.Objective(expr=4 * m.x + m.y)
    (pricer := Pricer(Options())).read(Problem(m).statement)
    assert pricer.of(0, [(m.x, 20), (m.y, 20)]) is None
    assert pricer.of(1, [(m.x, 10), (m.y, 40)]).duals[m.need] == pytest.approx(0.1)
    assert m.x.value is None


@pytest.mark.parametrize("miss", [0, 5e-7, -5e-7])
@pytest.mark.parametrize("valley", range(4))
def test_a_price_is_that_of_the_valley_in_which_the_solution_lies(valley, miss):
    """The cost is `x*need + 3*cos(x)`, whose slope in `need` is the valley's own `x`."""
    m = priced()
    m.x, m.y = pyo.Var(bounds=(1, 30)), pyo.Var(bounds=(0, 9))
    m.need = pyo.Constraint(expr=m.y / m.x >= 0.2)
    m.cost = pyo.Objective(expr=m.y + 3 * pyo.cos(m.x))
    x = (2 * valley + 1) * math.pi - math.asin(0.2 / 3)
    (pricer := Pricer(Options())).read(Problem(m).statement)
    prices = pricer.of(0, [(m.x, x + 1e-3), (m.y, (0.2 + miss) * (x + 1e-3))])
    assert prices.duals[m.need] == pytest.approx(x, rel=1e-3)


def test_prices_are_had_within_the_limit_of_a_solve_that_reaches_it():
    m = hard()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    result, plain = (bc.solve(each, "scip", threads=1, work_limit=1.0) for each in (m, hard()))
    assert result.status == "time_limit" and len(m.dual) > 0
    assert result.work <= max(1.0, plain.work)


def test_a_unit_that_is_not_built_does_not_hide_the_price_of_demand():
    m = priced()
    m.size, m.built = pyo.Var([1, 2], bounds=(0, 10)), pyo.Var([1, 2], domain=pyo.Binary)
    m.link = pyo.Constraint([1, 2], rule=lambda m, i: m.size[i] <= 10 * m.built[i])
    m.demand = pyo.Constraint(expr=m.size[1] + m.size[2] >= 8)
    m.cost = pyo.Objective(expr=3 * m.size[1] ** 0.6 + 4 * m.size[2] ** 0.6 + sum(m.built.values()))
    bc.solve(m)
    assert m.dual[m.demand] == pytest.approx(1.8 * 8**-0.4) and m.rc[m.size[2]] == math.inf
