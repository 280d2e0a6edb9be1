"""Small networks with a planted point, in the forms that implied rows come from."""

import numpy as np
import pyomo.environ as pyo


def _planted(m, name, levels, most, **options):
    levels = np.asarray(levels, float)
    index = list(np.ndindex(levels.shape)) if levels.ndim > 1 else range(len(levels))
    m.add_component(
        name, pyo.Var(index, bounds=(0, most), initialize=lambda m, *i: levels[i], **options)
    )
    return m.component(name)


def _hold(m, random, body, sense):
    """Add a row that the planted point meets, with little or nothing to spare."""
    level = pyo.value(body)
    m.rows.add(sense * body >= sense * level - random.choice([0, 0.05]) * abs(level))


def _costs(m, random):
    variables = [v for v in m.component_data_objects(pyo.Var) if not v.name.startswith("share")]
    weights = random.uniform(-0.3, 1, len(variables)).tolist()
    m.cost = pyo.Objective(
        expr=sum(
            w * v / max(v.value, 1e-3 * v.ub, 1e-9) for w, v in zip(weights, variables, strict=True)
        )
    )
    return m


def splitter(seed, unit=1.0, room=2.0):
    """A tank with switched outlets, and an outlet concentration that is tied to the inlet's."""
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    used = np.append(1, random.random(3) < 0.7)
    levels, inlet = unit * used * random.uniform(0.2, 1, 4), random.uniform(0.2, 0.9)
    slope, offset = random.uniform(0.1, 0.9), random.choice([0, 0.05])
    flow, total = (
        _planted(m, "flow", levels, room * unit),
        _planted(m, "total", [levels.sum()], 4 * room * unit),
    )
    c = _planted(m, "c", [inlet, slope * inlet + offset], 1.0)
    on = _planted(m, "on", used, 1, domain=pyo.Binary)
    m.rows = pyo.ConstraintList()
    m.rows.add(sum(flow.values()) == total[0])
    m.rows.add(c[1] == slope * c[0] + offset)
    for j in range(4):
        m.rows.add(flow[j] <= room * unit * on[j])
        m.rows.add(c[1] <= c[1].value + 0.05 * j + (1 - on[j]))
    _hold(m, random, total[0] * c[0], 1)
    for j in range(3):
        _hold(
            m,
            random,
            flow[j] * c[1] + random.uniform(-0.5, 0.5) * flow[j + 1],
            random.choice([-1, 1]),
        )
    _hold(m, random, flow[3] + flow[0], -1)
    return _costs(m, random)


def fractions(seed, unit=1.0, room=2.0, flow_share=1.0):
    """A flow and two loads, split four ways by fractions that stand nowhere else."""
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    shares = random.dirichlet(np.ones(4))
    levels = flow_share * unit * np.array([1.0, *random.uniform(0.3, 0.9, 2)])
    share, stream = _planted(m, "share", shares, 1.0), _planted(m, "stream", levels, room * unit)
    part = _planted(m, "part", np.outer(shares, levels), room * unit)
    m.rows = pyo.ConstraintList()
    m.rows.add(sum(share.values()) == 1)
    for j, k in part:
        m.rows.add(part[j, k] == share[j] * stream[k])
    for k in (1, 2):
        m.rows.add(stream[k] <= 0.95 * stream[0])
        m.rows.add(stream[k] >= 0.2 * stream[0])
    for j in range(4):
        _hold(m, random, part[j, 1 + j % 2] + random.uniform(-0.5, 0.5) * part[(j + 1) % 4, 0], 1)
    return _costs(m, random)


def _mean(random, flows, qualities):
    """An empty vessel may hold any quality."""
    total = flows.sum()
    return flows @ qualities / total if total > 0 else random.random(qualities.shape[1])


def pools(seed, unit=1.0, room=2.0):
    """Three sources, and a pool that feeds another through a treatment, spelt in one of four ways.

    Either pool may be empty.
    """
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    spelling, count, kept = seed % 4, int(random.integers(1, 3)), random.choice([1.0, 0.6])
    sources = random.uniform(0.2, 0.8, (3, count))
    feeds = unit * random.uniform(0.1, 0.3, (2, 3)) * (random.random((2, 1)) < 0.8)
    feeds[0, 2] = feeds[1, 0] = 0.0
    onward = random.uniform(0.2, 0.8) * feeds[0].sum()
    levels = [_mean(random, feeds[0], sources)]
    levels += [_mean(random, np.append(feeds[1], onward), np.vstack([sources, kept * levels[0]]))]
    left = np.array([feeds[0].sum() - onward, feeds[1].sum() + onward])
    feed, c = _planted(m, "feed", feeds, room * unit), _planted(m, "c", levels, 1.0)
    sent = _planted(m, "sent", left[:, None] * random.dirichlet(np.ones(2), 2), room * unit)
    link = _planted(m, "link", [onward], room * unit)[0]
    totals = _planted(m, "total", [feeds[0].sum(), left[1]], 4 * room * unit)
    m.rows, m.loads = pyo.ConstraintList(), pyo.VarList()

    def load(flow, quality):
        if spelling < 3:
            return flow * quality
        named = m.loads.add()
        named.bounds, named.value = (0, flow.ub), flow.value * quality.value
        m.rows.add(named == flow * quality)
        return named

    for pool, linked in enumerate([(0, 1), (1, 2)]):
        ins = [feed[pool, s] for s in linked] + [link] * pool
        outs = [sent[pool, 0], sent[pool, 1]] + [link] * (1 - pool)
        if spelling == 2:
            m.rows.add(sum(ins) == totals[pool]), m.rows.add(totals[pool] == sum(outs))
        else:
            m.rows.add(sum(ins) == sum(outs))
        for k in range(count):
            entering = sum(float(sources[s, k]) * feed[pool, s] for s in linked)
            entering += kept * load(link, c[0, k]) if pool else 0
            content = [outs, ins, [totals[pool]], outs][spelling]
            m.rows.add(entering == sum(load(flow, c[pool, k]) for flow in content))
    for product in range(2):
        _hold(m, random, sent[0, product] + sent[1, product], 1)
        for k in range(count):
            blend = sum(sent[pool, product] * (c[pool, k] - 0.5) for pool in range(2))
            _hold(m, random, blend, random.choice([-1, 1]))
    return _costs(m, random)


def tanks(seed, unit=1.0, room=2.0):
    """A tank over three periods. It fills or drains, by one binary variable or by one a pipe."""
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    sources, fills = random.uniform(0.2, 0.8, (3, 2)), random.random(3) < 0.5
    first_stock = unit * random.choice([0.0, 0.4])
    stocks, levels, ins, outs = [first_stock], [sources[2]], np.zeros((3, 2)), np.zeros((3, 2))
    for t in range(3):
        ins[t] = fills[t] * unit * random.uniform(0, 0.25, 2)
        outs[t] = ~fills[t] * stocks[t] * random.uniform(0, 0.5, 2)
        stocks.append(stocks[t] + ins[t].sum() - outs[t].sum())
        mixed = np.vstack([sources[:2], levels[t]])
        levels.append(_mean(random, np.append(ins[t], stocks[t]), mixed))
    most = room * unit
    fill, drain = _planted(m, "fill", ins, most), _planted(m, "drain", outs, most)
    stock, c = _planted(m, "stock", stocks[1:], most), _planted(m, "c", levels[1:], 1.0)
    on = _planted(m, "on", np.column_stack([fills, ~fills]), 1, domain=pyo.Binary)
    m.rows = pyo.ConstraintList()
    for t in range(3):
        before = stock[t - 1] if t else float(first_stock)
        stays = before - drain[t, 0] - drain[t, 1]
        m.rows.add(stock[t] == stays + fill[t, 0] + fill[t, 1])
        m.rows.add(on[t, 0] + on[t, 1] <= 1)
        for pipe in range(2):
            m.rows.add(fill[t, pipe] <= most * on[t, 0])
            m.rows.add(drain[t, pipe] <= most * (on[t, 1] if seed % 2 else 1 - on[t, 0]))
        for k in range(2):
            was = c[t - 1, k] if t else float(sources[2, k])
            entering = sum(float(sources[s, k]) * fill[t, s] for s in range(2))
            m.rows.add(stock[t] * c[t, k] == stays * was + entering)
            _hold(m, random, drain[t, k] * (was - 0.5) + 1e-3 * stock[t], random.choice([-1, 1]))
    _hold(m, random, sum(drain.values()), 1)
    return _costs(m, random)
