"""Small models as people scale them. Each is a tidy twin in other units, with its optimum."""

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
import pyscipopt

TIDY_PENALTY = 100.0
HUGE_BOUNDS = (1e3, 1e5, 1e7, 1e9, 1e17, 1e20, 1e30, None)


@dataclass
class Twin:
    """Least `cost.z` over `0 <= z <= upper`. A row maps tuples of variables to their weights."""

    upper: list
    integer: list
    cost: list
    rows: list  # (terms, lower side, upper side)
    # Variables whose upper bound never binds, rows `z <= upper*b` and the slack, if there is one.
    loose: list
    switches: list
    slack: int | None

    def solve(self):
        model = pyscipopt.Model()
        model.hideOutput()
        model.setParams({"numerics/feastol": 1e-8, "limits/gap": 1e-6})
        z = [
            model.addVar(ub=most, vtype="I" if whole else "C")
            for most, whole in zip(self.upper, self.integer, strict=True)
        ]
        for terms, low, high in self.rows:
            model.addCons(pyscipopt.ExprCons(_sum(terms, z), low, high))
        for flow, switch in self.switches:
            model.addCons(z[flow] <= self.upper[flow] * z[switch])
        model.setObjective(sum(c * v for c, v in zip(self.cost, z, strict=True)))
        model.optimize()
        return model.getObjVal(), [model.getVal(v) for v in z]


def _sum(terms, z):
    return sum(w * z[k[0]] * z[k[1]] if len(k) == 2 else w * z[k[0]] for k, w in terms.items())


def _rows(random, point, is_covering):
    size, rows = len(point), []
    for _ in range(random.integers(1, 4)):
        terms = {}
        for _ in range(random.integers(1, 4)):
            key = tuple(sorted(random.choice(size, random.choice([1, 2, 2, 2]), replace=False)))
            sign = 1 if is_covering or random.random() < 0.7 else -1
            terms[key] = sign * random.uniform(0.3, 2)
        level, spare = _sum(terms, point), random.uniform(0.02, 0.2)
        sides = [(level - spare, None), (None, level + spare), (level, level)]
        rows.append((terms, *sides[0 if is_covering else random.choice([0, 0, 0, 1, 2])]))
    return rows


def _balance(random, twin, point):
    """A stream that is split, and a part of it that is carried along: a source of implied rows."""
    first = len(point)
    left, right, share = random.uniform(0.3, 1, 3)
    point += [left, right, left + right, share]
    twin.upper += [2.0, 2.0, 3.0, 1.0]
    twin.integer += [False] * 4
    twin.cost += random.uniform(0.2, 1, 4).tolist()
    a, b, total, c = range(first, first + 4)
    twin.rows.append(({(a,): 1.0, (b,): 1.0, (total,): -1.0}, 0.0, 0.0))
    twin.rows.append(({(a, c): 1.0}, 0.9 * left * share, None))
    twin.rows.append(({(total, c): 1.0, (0,): 1.0}, None, (left + right) * share + point[0] + 0.1))
    twin.rows.append(({(b,): 1.0, (1,): 1.0}, 0.9 * (right + point[1]), None))


def draw_twin(random):
    size, is_covering = int(random.integers(2, 6)), random.random() < 0.5
    integer = (random.random(size) < random.choice([0, 0, 0.3])).tolist()
    point = [float(random.integers(1, 3)) if whole else random.uniform(0.6, 2) for whole in integer]
    cost = random.uniform(0.2, 1, size) * np.where(is_covering | (random.random(size) < 0.7), 1, -1)
    twin = Twin(
        [3.0] * size, integer, cost.tolist(), _rows(random, point, is_covering), [], [], None
    )
    if random.random() < 0.25:
        _balance(random, twin, point)
    if random.random() < 0.3:
        twin.switches.append((int(random.integers(size)), len(point)))
        point.append(1.0)
        twin.upper.append(1.0), twin.integer.append(True), twin.cost.append(random.uniform(0.1, 1))
    if random.random() < 0.3:
        twin.slack = len(point)
        twin.rows[0][0][(twin.slack,)] = 1.0
        point.append(0.0)
        twin.upper.append(10.0), twin.integer.append(False), twin.cost.append(TIDY_PENALTY)
    if is_covering:
        # With positive costs, no variable of an optimum costs more than the known point does.
        switched = [flow for flow, _ in twin.switches]
        twin.loose = [index for index in range(size) if index not in switched]
        for index in twin.loose:
            twin.upper[index] = float(np.ceil(np.dot(twin.cost, point) / twin.cost[index]))
    return twin


def scaled_model(seed):
    """A Pyomo model, its optimum, the size of its objective, and a point with that optimum."""
    random = np.random.default_rng(seed)
    twin = draw_twin(random)
    optimum, best = twin.solve()
    count = len(best)

    def powers(least, most, chance, size=None):
        return 10.0 ** (random.uniform(least, most, size) * (random.random() < chance))

    unit = np.where(twin.integer, 1.0, powers(-3, 5, 0.6, count))
    shift = np.where(twin.integer, 0.0, unit * random.choice([0, 0, -1, -7.5, 20], count))
    shift *= random.random() < 0.3
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(count))
    for index, x in model.x.items():
        x.domain = pyo.Integers if twin.integer[index] else pyo.Reals
        most = shift[index] + unit[index] * twin.upper[index]
        if (index in twin.loose or index == twin.slack) and random.random() < 0.7:
            huge = HUGE_BOUNDS[random.integers(len(HUGE_BOUNDS))]
            most = huge and max(most, huge)
        x.bounds = float(shift[index]), most and float(most)
    z = [(x - float(shift[i])) / float(unit[i]) for i, x in model.x.items()]

    model.rows = pyo.ConstraintList()
    for (terms, low, high), factor in zip(
        twin.rows, powers(-8, 8, 0.4, len(twin.rows)).tolist(), strict=True
    ):
        body = factor * _sum(terms, z)
        low, high = (None if side is None else float(factor * side) for side in (low, high))
        model.rows.add(body == low if low == high else (low, body, high))
    for flow, switch in twin.switches:
        model.rows.add(z[flow] <= twin.upper[flow] * float(powers(0, 6, 0.8)) * z[switch])

    cost = list(twin.cost)
    if twin.slack is not None and best[twin.slack] < 1e-7:
        cost[twin.slack] *= float(powers(0, 5, 0.8))
    size = float(powers(-2, 5, 0.5))
    sense = pyo.maximize if random.random() < 0.3 else pyo.minimize
    goal = int(sense) * size * sum(float(c) * term for c, term in zip(cost, z, strict=True))
    model.goal = pyo.Objective(expr=goal, sense=sense)
    return model, int(sense) * size * optimum, size * max(abs(optimum), 1.0), shift + unit * best
