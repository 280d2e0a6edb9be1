"""Small models of like parts, one for each way of joining them."""

import numpy as np
import pyomo.environ as pyo

from pyomo_bilincut.engines.factorable import Factorable
from pyomo_bilincut.modeling.problem import Problem

SHAPES = ("independent", "budget", "cyclic store", "shared factor", "first-stage integer")


def parts(shape, count=4, seed=0, scale=1.0):
    m, random = pyo.ConcreteModel(), np.random.default_rng(seed)
    m.part, m.rows, cost = pyo.Block(range(count)), pyo.ConstraintList(), 0
    for b in m.part.values():
        b.x, b.out = pyo.Var(range(4), bounds=(0, 3)), pyo.Var(bounds=(0, 20))
        x, w = b.x, random.uniform(0.5, 2, 8).tolist()
        m.rows.add(b.out == x[0] * x[1] + w[0] * x[2] * x[3])
        m.rows.add(x[0] * x[2] + w[1] * x[1] * x[3] >= 1)
        m.rows.add(x[0] ** 1.5 + w[2] * x[1] * x[2] + x[3] <= 5)
        m.rows.add(sum(x.values()) <= 6)
        cost += sum(w[3 + k] * x[k] for k in x) - w[7] * b.out
    outs = [b.out for b in m.part.values()]
    if shape == "budget":
        m.rows.add(sum(outs) <= 1.5 * count)
    if shape == "cyclic store":
        m.stock = pyo.Var(range(count), bounds=(0, 2))
        for t, out in enumerate(outs):
            m.rows.add(m.stock[t] == m.stock[(t - 1) % count] + out - random.uniform(1, 3))
    if shape == "shared factor":
        m.size = pyo.Var(bounds=(0.5, 3))
        cost += 0.3 * count * m.size
        for b in m.part.values():
            m.rows.add(b.out <= m.size * (1 + b.x[0]))
    if shape == "first-stage integer":
        m.units = pyo.Var(bounds=(1, 5), domain=pyo.Integers)
        cost += 0.3 * count * m.units
        for out in outs:
            m.rows.add(out <= 1.3 * m.units)
    m.cost = pyo.Objective(expr=scale * (cost + 7))
    return m


def periods(count=6):
    """In flat variables. A product reaches into the period before, so the matrix is one piece."""
    m, random = pyo.ConcreteModel(), np.random.default_rng(0)
    m.time, m.unit = pyo.RangeSet(count), pyo.RangeSet(3)
    m.x, m.rows = pyo.Var(m.unit, m.time, bounds=(0, 3)), pyo.ConstraintList()
    for t in m.time:
        x, y, z = m.x[:, t]
        m.rows.add(x * y + random.uniform(0.5, 2) * y * z >= 1)
        m.rows.add(x * z + random.uniform(0.5, 2) * y >= 2)
        m.rows.add(x + y + z <= 5)
        m.rows.add(z * m.x[3, m.time.prevw(t)] >= 0.5)
    m.cost = pyo.Objective(expr=sum(random.uniform(1, 2) * each for each in m.x.values()))
    return m


def stores(count):
    """Quadratic as written."""
    m = parts("cyclic store", count)
    for at, b in enumerate(m.part.values()):
        m.rows[4 * at + 3] = b.x[0] ** 2 + b.x[1] * b.x[2] + b.x[3] <= 5
    return m


def switched_stores(count):
    """A pump runs well above the demand or not at all, which a mixture of the two hides."""
    m, random = pyo.ConcreteModel(), np.random.default_rng(0)
    m.hour, m.rows, cost = pyo.Block(range(count)), pyo.ConstraintList(), 0
    m.stock = pyo.Var(range(count), bounds=(0, 2))
    for t, b in m.hour.items():
        b.on, b.flow = pyo.Var(domain=pyo.Binary), pyo.Var(bounds=(0, 3))
        b.head, b.power = pyo.Var(bounds=(0, 5)), pyo.Var(bounds=(0, 15))
        m.rows.add(b.power == b.flow * b.head)
        m.rows.add(b.head >= 1 + 0.3 * b.flow)
        m.rows.add(b.flow <= 3 * b.on)
        m.rows.add(b.flow >= 2 * b.on)
        m.rows.add(m.stock[t] == m.stock[(t - 1) % count] + b.flow - random.uniform(0.8, 1.6))
        cost += random.uniform(1, 2) * b.power + 2 * b.on
    m.cost = pyo.Objective(expr=cost)
    return m


def inner(model):
    return Factorable(Problem(model)).extraction.model
