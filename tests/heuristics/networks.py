"""Small networks as Pyomo models, with the loose bounds that people give them."""

import numpy as np
import pyomo.environ as pyo


def water(seed, bound=1e6):
    """Effluents pass through treatment units, and the least flow is to be treated."""
    random, model = np.random.default_rng(seed), pyo.ConcreteModel()
    streams, units, drain = range(3), range(2), 2
    flow, dirt = random.uniform(10, 60, 3).tolist(), random.uniform(100, 900, 3).tolist()
    left = random.uniform(0.05, 0.2, 2).tolist()
    feed = model.feed = pyo.Var(streams, range(3), bounds=(0, bound))
    onward = model.onward = pyo.Var(units, range(3), bounds=(0, bound))
    treated = model.treated = pyo.Var(units, bounds=(0, bound))
    inlet = model.inlet = pyo.Var(units, bounds=(0, bound))
    rows = model.rows = pyo.ConstraintList()

    def load(to):
        passed = sum(left[u] * inlet[u] * onward[u, to] for u in units if u != to)
        return sum(dirt[s] * feed[s, to] for s in streams) + passed

    for s in streams:
        rows.add(sum(feed[s, :]) == flow[s])
    for u in units:
        rows.add(sum(feed[:, u]) + onward[1 - u, u] == treated[u])
        rows.add(onward[u, 1 - u] + onward[u, drain] == treated[u])
        rows.add(load(u) == inlet[u] * treated[u])
    rows.add(load(drain) <= 40 * sum(flow))
    model.total = pyo.Var()
    rows.add(model.total == sum(treated[:]))
    model.cost = pyo.Objective(expr=model.total)
    return model


def pooling(seed, switched=False):
    """Sources mix in pools, which feed products. A switched pipe has a cost and a least flow."""
    random, model = np.random.default_rng(seed), pyo.ConcreteModel()
    sources, pools, products = range(4), range(2), range(3)
    sulphur, limit = random.uniform(0.5, 4, 4).tolist(), random.uniform(1.5, 3, 3).tolist()
    into = model.into = pyo.Var(sources, pools, bounds=(0, 150))
    out = model.out = pyo.Var(pools, products, bounds=(0, None))
    quality = model.quality = pyo.Var(pools, bounds=(0, 4))
    carried = model.carried = pyo.Var(pools, products)
    rows = model.rows = pyo.ConstraintList()
    for p in pools:
        rows.add(sum(into[:, p]) == sum(out[p, :]))
        rows.add(sum(sulphur[s] * into[s, p] for s in sources) == sum(carried[p, :]))
        for k in products:
            rows.add(carried[p, k] == quality[p] * out[p, k])
    for k in products:
        rows.add(sum(out[:, k]) <= float(random.uniform(80, 200)))
        rows.add(sum(carried[:, k]) <= limit[k] * sum(out[:, k]))
    cost = sum((16 - 3 * sulphur[s]) * into[s, p] for s, p in into)
    cost -= sum((20 - 3.5 * limit[k]) * out[p, k] for p, k in out)
    if switched:
        model.built = pyo.Var(sources, pools, domain=pyo.Binary)
        for pipe in into:
            rows.add(into[pipe] <= 1e4 * model.built[pipe])
            rows.add(into[pipe] >= 20 * model.built[pipe])
            cost += float(random.uniform(20, 80)) * model.built[pipe]
    model.cost = pyo.Objective(expr=cost)
    return model


def blending(seed):
    return pooling(seed, switched=True)


def circles(seed):
    """Spread three points in a rectangle: squares, odd cycles, and an objective with no bound."""
    model, width = pyo.ConcreteModel(), 1 + seed / 2
    x = model.x = pyo.Var(range(3), bounds=(0, width))
    y = model.y = pyo.Var(range(3), bounds=(0, 1))
    model.apart, model.rows = pyo.Var(), pyo.ConstraintList()
    for i, j in (0, 1), (0, 2), (1, 2):
        model.rows.add((x[i] - x[j]) ** 2 + (y[i] - y[j]) ** 2 >= model.apart)
    model.cost = pyo.Objective(expr=-model.apart)
    return model


def trim_loss(seed):
    """Both factors are integers: how often a pattern is cut, and how many pieces it has."""
    random, model = np.random.default_rng(seed), pyo.ConcreteModel()
    widths = random.integers(25, 45, 3).tolist()
    rolls = model.rolls = pyo.Var(range(2), domain=pyo.Integers, bounds=(0, 20))
    pieces = model.pieces = pyo.Var(range(3), range(2), domain=pyo.Integers, bounds=(0, 4))
    model.rows = pyo.ConstraintList()
    for j in rolls:
        model.rows.add(sum(widths[i] * pieces[i, j] for i in range(3)) <= 130)
    for i, demand in enumerate(random.integers(5, 15, 3).tolist()):
        model.rows.add(sum(rolls[j] * pieces[i, j] for j in rolls) >= demand)
    model.cost = pyo.Objective(expr=sum(rolls[:]))
    return model
