"""Small models that several test files use."""

import numpy as np
import pyomo.environ as pyo


def one_product():
    """Least x + y with x*y >= 1/4 on the unit box: McCormick gives 1/2, the optimum is 1."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1))
    m.y = pyo.Var(bounds=(0, 1))
    m.row = pyo.Constraint(expr=m.x * m.y >= 0.25)
    m.cost = pyo.Objective(expr=m.x + m.y)
    return m


def separable(size=8, terms=4, seed=0, mixed=False):
    """`size` covering rows over `size` products, which the point of all ones satisfies."""
    random = np.random.default_rng(seed)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size), bounds=(0, 1))
    m.y = pyo.Var(range(size), bounds=(0, 1))
    m.rows = pyo.ConstraintList()
    for _ in range(size):
        members = random.choice(size, terms, replace=False).tolist()
        weights = random.uniform(-1 if mixed else 0, 1, terms).tolist()
        total = sum(weights)
        body = sum(a * m.x[i] * m.y[i] for a, i in zip(weights, members, strict=True))
        m.rows.add(body >= total - abs(total) * random.random())
    costs = random.random((size, 2)).tolist()
    m.cost = pyo.Objective(expr=sum(p * m.x[i] + q * m.y[i] for i, (p, q) in enumerate(costs)))
    return m
