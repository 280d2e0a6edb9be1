"""Small networks as Pyomo models, with the loose bounds that people give them."""

import itertools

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


def exchangers(seed):
    """Coolers in a row, each built or not, and their least cost on a grid of temperatures."""
    random, model, units = np.random.default_rng(seed), pyo.ConcreteModel(), range(3)
    water, price = [330, 305, 280], random.uniform(0.5, 1.5, 3) * [2, 6, 20]
    heat = model.heat = pyo.Var(range(4), bounds=(320, 450))
    first, last = (pyo.Var(units, bounds=ends) for ends in ((12, 200), (5, 200)))
    model.first, model.last, model.area = first, last, pyo.Var(units, bounds=(0, None))
    built, rows = model.built, model.rows = pyo.Var(units, domain=pyo.Binary), pyo.ConstraintList()
    rows.add(heat[0] == 450)
    rows.add(heat[3] == 320)
    cost = 0
    for u in units:
        duty = 30 * (heat[u] - heat[u + 1])
        rows.add(duty >= 0)
        rows.add(duty <= 4000 * built[u])
        rows.add(first[u] <= heat[u] - water[u] + 200 * (1 - built[u]))
        rows.add(last[u] <= heat[u + 1] - water[u] + 200 * (1 - built[u]))
        rows.add(first[u] >= last[u] + 1)
        rows.add(model.area[u] == 2 * duty * pyo.log(first[u] / last[u]) / (first[u] - last[u]))
        cost += 3000 * built[u] + 150 * (model.area[u] + 1) ** 0.8 + float(price[u]) * duty
    model.cost = pyo.Objective(expr=cost)

    grid, total = [450, *np.meshgrid(*[np.arange(320, 450.1, 0.25)] * 2), 320], 0
    for u in units:
        duty, wide = 30 * (grid[u] - grid[u + 1]), grid[u] - water[u]
        narrow = np.minimum(grid[u + 1] - water[u], wide - 1)
        with np.errstate(all="ignore"):
            area = 2 * duty * np.log(wide / narrow) / (wide - narrow)
            if_built = 3000 + 150 * (area + 1) ** 0.8 + price[u] * duty
        works = (duty > 0) & (wide >= 12) & (narrow >= 5)
        total = total + np.where(duty == 0, 150, np.where(works, if_built, np.inf))
    return model, total.min()


def placement(seed, rows):
    """Sixteen binaries in a square, with a row for the objective. Also its least value."""
    random, model, four = np.random.default_rng(seed), pyo.ConcreteModel(), range(4)
    weights = np.triu(random.integers(-90, 100, (16, 16)) * (random.random((16, 16)) < 0.4))
    loads = random.integers(3, 9, 4)
    x = model.x = pyo.Var(four, four, domain=pyo.Binary)
    flat, model.total, model.rows = list(x.values()), pyo.Var(), pyo.ConstraintList()
    pairs = np.argwhere(weights).tolist()
    model.rows.add(model.total >= sum(int(weights[i, j]) * flat[i] * flat[j] for i, j in pairs))
    model.cost = pyo.Objective(expr=model.total)
    grids = np.array(list(itertools.product([0, 1], repeat=16))).reshape(-1, 4, 4)
    if rows == "count":
        model.rows.add(sum(flat) == 5)
        grids = grids[grids.sum(axis=(1, 2)) == 5]
    for k in four if rows in ("capacity", "permutation") else []:
        model.rows.add(sum(x[k, :]) == 1)
        grids = grids[grids[:, k].sum(axis=1) == 1]
        if rows == "capacity":
            model.rows.add(sum(int(loads[i]) * x[i, k] for i in four) <= 11)
            grids = grids[grids[:, :, k] @ loads <= 11]
        else:
            model.rows.add(sum(x[:, k]) == 1)
            grids = grids[grids[:, :, k].sum(axis=1) == 1]
    points = grids.reshape(-1, 16)
    return model, float(((points @ weights) * points).sum(axis=1).min())
