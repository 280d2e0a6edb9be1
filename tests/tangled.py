"""Dense quadratic models on boxes as people scale them, with feasible points to judge cuts by."""

import itertools

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from pyomo_bilincut.search import root
from pyomo_bilincut.separation import members

# Each draws a variable's bounds, and says whether it is an integer.
BOXES = {
    "unit": lambda random: (0, 1, False),
    "shifted": lambda random: (low := random.uniform(-60, 60), low + random.uniform(0.5, 4), False),
    "wide": lambda random: (-(10 ** random.uniform(0, 3)), 10 ** random.uniform(1, 3), False),
    "binary": lambda random: (0, 1, True),
    "integer": lambda random: (
        low := int(random.integers(-4, 4)),
        low + int(random.integers(1, 4)),
        True,
    ),
}
BOXES["mixed"] = lambda random: BOXES[random.choice(["unit", "shifted", "binary", "integer"])](
    random
)


def tangled(size, box, seed, density=1.0, rows=2, squares=True):
    """A model, and feasible points. Its last two variables' shares add up to 1 in a linear row."""
    random = np.random.default_rng(seed)
    drawn = [BOXES[box](random) for _ in range(size - 1)]
    lower, upper, integer = map(np.array, zip(*drawn, drawn[-1], strict=True))
    shares = random.random((3000, size))
    shares = np.where(random.random(shares.shape) < 0.7, shares.round(), shares)
    points = lower + shares * (upper - lower)
    points = np.where(integer, points.round(), points)
    points[:, -1] = lower[-1] + upper[-1] - points[:, -2]
    shares = (points - lower) / (upper - lower)

    m = pyo.ConcreteModel()
    m.x = pyo.Var(
        range(size),
        bounds=lambda m, i: (float(lower[i]), float(upper[i])),
        domain=lambda m, i: pyo.Integers if integer[i] else pyo.Reals,
    )
    z = [(m.x[i] - float(lower[i])) / float(upper[i] - lower[i]) for i in range(size)]
    pairs = itertools.combinations_with_replacement(range(size), 2)
    pairs = [(i, j) for i, j in pairs if random.random() < density and (squares or i != j)]

    def form(terms):
        """Centred, so that the envelopes are weak. With its values at the points."""
        weights = list(zip(random.normal(size=len(terms)).tolist(), terms, strict=True))
        return [
            sum(w * (v[i] - 0.5) * (v[j] - 0.5) for w, (i, j) in weights) for v in (z, shares.T)
        ]

    m.cost, m.rows = (
        pyo.Objective(expr=form(pairs)[0] * (100 if box == "wide" else 1)),
        pyo.ConstraintList(),
    )
    m.rows.add(m.x[size - 1] + m.x[size - 2] == float(lower[-1] + upper[-1]))
    is_feasible = np.ones(len(points), bool)
    for body, values in [
        (sum(z[:3]), shares[:, :3].sum(axis=1)),
        *(form(pairs) for _ in range(rows)),
    ]:
        m.rows.add(body <= (side := float(np.quantile(values, 0.7))) + 1e-6)
        is_feasible &= values <= side
    return m, points[is_feasible]


def judge(model, report, points):
    """Each point keeps every cut, and none is below the bound."""

    def values(expression):
        form = generate_standard_repn(expression)
        linear = zip(form.linear_coefs, form.linear_vars, strict=True)
        quadratic = zip(form.quadratic_coefs, form.quadratic_vars, strict=True)
        total = form.constant + sum(a * points[:, x.index()] for a, x in linear)
        return total + sum(
            a * points[:, x.index()] * points[:, y.index()] for a, (x, y) in quadratic
        )

    least = values(model.cost.expr).min()
    assert report.bound <= least + 1e-9 * abs(least)
    for cut in model._bilincut.cuts.values():
        assert values(cut.body).min() >= cut.lb - 1e-9 * max(abs(cut.lb), 1)


def only(monkeypatch, *names):
    """Leave the transformations these separators alone."""
    monkeypatch.setattr(members, "SEPARATORS", [s for s in members.SEPARATORS if s.name in names])
    if "semidefinite" not in names:
        monkeypatch.setattr(root, "plan_for", lambda *_: None)
