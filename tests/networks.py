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
