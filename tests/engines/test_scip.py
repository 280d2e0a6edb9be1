import math

import pyomo.environ as pyo
import pytest

import pyomo_bilincut as bc
from tests.models import one_product
from tests.solving.problems import claim_of, solver_on


@pytest.mark.parametrize("share", [lambda m: m.x, lambda m: 3 - m.x, lambda m: m.x - m.y])
def test_scip_survives_an_entropy_that_reaches_zero(share):
    m = pyo.ConcreteModel()
    m.x, m.y, m.w = pyo.Var(bounds=(0, 3)), pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(-1.37, 1.93))
    m.entropy = pyo.Constraint(expr=m.w == 1.11 * (share(m) * pyo.log(share(m))))
    m.goal = pyo.Objective(expr=1.39 * share(m) + m.w + m.y)
    result = bc.solve(m, "scip", cuts=None, work_limit=2)
    least = -1.11 * math.exp(-1 - 1.39 / 1.11)
    assert (result.status, result.objective) == ("optimal", pytest.approx(least, rel=1e-3))


def test_an_entropy_of_mixing_is_still_proved_and_takes_a_start():
    m = pyo.ConcreteModel()
    m.x, m.y = (pyo.Var(bounds=(0, 1), initialize=0.2) for _ in "xy")
    rest = 1 - m.x - m.y
    m.goal = pyo.Objective(expr=sum(2 * a * pyo.log(a) for a in (m.x, m.y, rest)))
    result = bc.solve(m, "scip", cuts=None, work_limit=2)
    assert (result.status, result.objective) == (
        "optimal",
        pytest.approx(-2 * math.log(3), rel=2e-4),
    )


@pytest.mark.parametrize(
    ("options", "nodes"),
    [
        ({"cuts": "hull"}, 20),
        ({"cuts": None}, 5000),
        ({"cuts": "hull", "solver_options": {"heuristics/rins/maxnodes": 777}}, 777),
    ],
)
def test_its_long_heuristics_are_cut_short_only_where_it_takes_turns(options, nodes):
    solver = solver_on(one_product(), "scip", **options)
    assert solver._model.getParam("heuristics/rins/maxnodes") == nodes
    solver.close()


def pumps(curve, idle):
    """Four pumps that idle at `idle` unless switched on. The flow at idle is typed as a decimal."""
    least, most, m = round(curve(idle), 12), curve(1.0), pyo.ConcreteModel()
    m.on = pyo.Var(range(4), domain=pyo.Binary)
    m.speed = pyo.Var(range(4), bounds=(idle, 1))
    m.flow = pyo.Var(range(4), bounds=(least, most))
    m.curve = pyo.Constraint(range(4), rule=lambda m, i: curve(m.speed[i]) == m.flow[i])
    m.idle = pyo.Constraint(range(4), rule=lambda m, i: m.speed[i] <= idle + (1 - idle) * m.on[i])
    extra = sum((1 + 0.1 * i) * (m.flow[i] - least) for i in range(4))
    m.demand = pyo.Constraint(expr=extra >= 1.5 * (most - least))
    m.cost = pyo.Objective(expr=sum((10 + i) * m.on[i] for i in range(4)))
    return m


@pytest.mark.parametrize(
    "curve",
    [pyo.exp, pyo.log, pyo.sqrt, lambda x: x**1.5, lambda x: x**3],
    ids=["exp", "log", "sqrt", "power", "cube"],
)
def test_a_bound_that_is_a_rounded_value_of_a_function_loses_no_solution(curve):
    for idle in [0.7, *(percent / 100 for percent in range(5, 96, 3))]:
        claim = claim_of(solver_on(pumps(curve, idle), "scip", cuts="hull"))
        # No pump meets the demand alone, and the two cheapest do.
        assert (claim.status, claim.bound) == ("optimal", pytest.approx(21, rel=1e-3)), idle
