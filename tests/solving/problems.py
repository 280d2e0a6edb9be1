"""Models whose answers are worked out by hand, and ways to run a solve in steps."""

import importlib.util
import math

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.engines.choice import open_solver
from pyomo_bilincut.engines.options import Options
from pyomo_bilincut.engines.scaling import Scaling
from pyomo_bilincut.modeling.problem import Problem
from pyomo_bilincut.solving import schedule
from tests.models import one_product, separable

DIRECT = ["gurobi", "scip"]


def optional(name):
    absent = importlib.util.find_spec(name) is None
    return pytest.param(name, marks=pytest.mark.skipif(absent, reason=f"no {name}"))


def solver_on(model, solver, **options):
    return open_solver(solver, Scaling(Problem(model)), Options(**options))


def unwatched(bound, objective):
    pass


def claim_of(engine):
    """After one run to its end."""
    try:
        return engine.run(Budget(time_limit=60), unwatched)
    finally:
        engine.close()


def skip_first_turn(monkeypatch):
    """On a small model, the solver would leave our search nothing to do."""
    monkeypatch.setattr(schedule, "_opening", lambda now: schedule.Step(schedule.Action.ROOT, 5.0))


def state(model):
    """Everything about a model that a solve could change."""
    return [
        (part.name, part.active, part.bounds, part.value, part.fixed, str(part.domain))
        if part.ctype is pyo.Var
        else (part.name, part.active)
        for part in model.component_data_objects(
            (pyo.Var, pyo.Constraint, pyo.Objective, pyo.Block)
        )
    ]


def two(rows, objective, bounds=(0, 1), sense=pyo.minimize, domain=pyo.Reals):
    """A model in x and y. `rows` and `objective` are functions of them."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=bounds, domain=domain)
    m.y = pyo.Var(bounds=bounds, domain=domain)
    m.rows = pyo.ConstraintList()
    for row in rows(m.x, m.y):
        m.rows.add(row)
    if objective is not None:
        m.cost = pyo.Objective(expr=objective(m.x, m.y), sense=sense)
    return m


def hard():
    """Far beyond what either solver does in seconds, yet within Gurobi's small licence."""
    return separable(size=100, terms=12, mixed=True)


def at_ones(m):
    """Give a `separable` model the values that it always admits."""
    for variable in m.component_data_objects(pyo.Var):
        variable.value = 1
    return m


def knapsack(items=14, rows=3):
    random = np.random.default_rng(1)
    m = pyo.ConcreteModel()
    m.sizes = random.integers(1, 1000, (rows, items))
    m.worth = m.sizes.sum(axis=0) // rows + random.integers(1, 100, items)
    m.take = pyo.Var(range(items), domain=pyo.Binary)

    def total(weights):
        return sum(weight * m.take[item] for item, weight in enumerate(weights.tolist()))

    m.rows = pyo.Constraint(
        range(rows), rule=lambda m, row: total(m.sizes[row]) <= int(m.sizes[row].sum()) // 2
    )
    m.gain = pyo.Objective(expr=total(m.worth), sense=pyo.maximize)
    return m


def hard_knapsack():
    """A good point comes at once, and the proof takes any solver minutes."""
    return knapsack(120, 15)


def infeasible():
    """On x + y <= 0.9 the product is at most 0.2025, though its relaxation reaches 0.45."""
    return two(lambda x, y: [x * y >= 0.25, x + y <= 0.9], lambda x, y: x)


def with_ray(m):
    m.free = pyo.Var()
    m.cost.expr = m.cost.expr + m.free
    return m


def ordered(level):
    m = pyo.ConcreteModel()
    m.w = pyo.Var(range(4), bounds=(0, 1))
    # In the order of the weights the members are 1, 0, 3, 2.
    m.sos = pyo.SOSConstraint(var=m.w, sos=level, weights={0: 2, 1: 1, 2: 4, 3: 3})
    m.gain = pyo.Objective(expr=4 * m.w[1] + 3 * m.w[2] + 2 * m.w[0], sense=pyo.maximize)
    return m


def with_fixed():
    m = one_product()
    m.x.fix(0.8)
    return m


QUADRATIC = {
    "product": (one_product, 1.0),
    "maximised with a constant": (
        lambda: two(lambda x, y: [x + y <= 1], lambda x, y: x * y + 3, sense=pyo.maximize),
        3.25,
    ),
    "equality": (lambda: two(lambda x, y: [x * y == 2], lambda x, y: -x - y, (1, 4)), -3.0),
    "range": (lambda: two(lambda x, y: [(1, x * y, 2)], lambda x, y: x - 2 * y, (0.5, 8)), -7.5),
    "squares": (lambda: two(lambda x, y: [x * x + y * y >= 1], lambda x, y: 2 * x + 3 * y), 2.0),
    "integers": (
        lambda: two(lambda x, y: [x * y >= 7], lambda x, y: x + y, (0, 9), domain=pyo.Integers),
        6.0,
    ),
    "fixed": (with_fixed, 0.8 + 0.25 / 0.8),
    "linear": (lambda: two(lambda x, y: [x + 2 * y >= 1], lambda x, y: x + y), 0.5),
    "sos1": (lambda: ordered(1), 4.0),
    "sos2": (lambda: ordered(2), 6.0),
}


def least_x(row, bounds=(0.01, 1.5)):
    return lambda: two(lambda x, y: [row(x, y)], lambda x, y: x, bounds)


NONLINEAR = {
    "exp": (least_x(lambda x, y: pyo.exp(x) >= 2), math.log(2)),
    "log10": (least_x(lambda x, y: pyo.log10(x) >= -1), 0.1),
    "sqrt": (least_x(lambda x, y: pyo.sqrt(x) >= 0.5), 0.25),
    "tan": (least_x(lambda x, y: pyo.tan(x) >= 1), math.pi / 4),
    "tanh": (least_x(lambda x, y: pyo.tanh(x) >= 0.5), math.atanh(0.5)),
    "sinh": (least_x(lambda x, y: pyo.sinh(x) >= 1), math.asinh(1)),
    "cosh": (least_x(lambda x, y: pyo.cosh(x) >= 2), math.acosh(2)),
    "abs": (least_x(lambda x, y: abs(x - 0.1) >= 0.5), 0.6),
    "ratio": (least_x(lambda x, y: x / y >= 2, (1, 5)), 2.0),
    "cubic": (least_x(lambda x, y: x * x * y >= 1.5), 1.0),
    "power of a number": (least_x(lambda x, y: 4**x >= 2), 0.5),
    "power of a variable": (least_x(lambda x, y: x**y >= 8, (1, 3)), 2.0),
    "variable sides": (least_x(lambda x, y: pyo.inequality(y + 1, 2 * x, 9 * y), (1, 5)), 1.0),
    "objective": (
        lambda: two(
            lambda x, y: [x * y <= 4],
            lambda x, y: pyo.log(x) + 2 * pyo.log(y),
            (1, 4),
            pyo.maximize,
        ),
        2 * math.log(4),
    ),
}
