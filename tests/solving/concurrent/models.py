from itertools import combinations

import numpy as np
import pyomo.environ as pyo

from benchmarks.instances import Separable


def circles(count=5):
    """Spread points in a shifted square."""
    m = pyo.ConcreteModel()
    m.x, m.y = (pyo.Var(range(count), bounds=(20, 30)) for _ in "xy")
    m.room = pyo.Var(bounds=(0, 200))
    m.apart = pyo.Constraint(
        list(combinations(range(count), 2)),
        rule=lambda m, i, j: (m.x[i] - m.x[j]) ** 2 + (m.y[i] - m.y[j]) ** 2 >= m.room,
    )
    m.order = pyo.Constraint(range(1, count), rule=lambda m, i: m.x[i - 1] <= m.x[i])
    m.goal = pyo.Objective(expr=m.room, sense=pyo.maximize)
    return m


def knapsack(size=16, seed=2):
    """Whole amounts at chosen strengths, with a logarithm in the cost."""
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.n = pyo.Var(range(size), domain=pyo.Integers, bounds=(0, 4))
    m.s = pyo.Var(range(size), bounds=(0.5, 30))
    m.rows = pyo.ConstraintList()
    for _ in range(size // 2):
        terms = [(random.uniform(1, 9), i) for i in random.choice(size, 5, replace=False).tolist()]
        m.rows.add(sum(a * m.n[i] * m.s[i] for a, i in terms) >= random.uniform(300, 900))
    costs = enumerate(random.uniform(1, 9, (size, 2)).tolist())
    cost = sum(9 * p * m.n[i] + q * m.s[i] for i, (p, q) in costs)
    m.cost = pyo.Objective(expr=cost + pyo.log(m.s[0]))
    return m


def needs_a_tree():
    """For some seconds."""
    return Separable("mixed", 100, 5, 103).model()
