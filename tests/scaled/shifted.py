"""Tidy twins far from the origin, each with a start: `python -m tests.scaled.shifted 1000`."""

import sys
from collections import Counter

import numpy as np
import pyomo.environ as pyo

import pyomo_bilincut as bc
from tests.scaled.paths import (
    FALSE_BOUND,
    FALSE_INFEASIBLE,
    NO_ANSWER,
    OPTIMUM_TOLERANCE,
    RIGHT,
    SOLVERS,
    WRONG_OPTIMUM,
)
from tests.scaled.twins import _sum, draw_twin

BROKEN_POINT = "broken point"
ORIGINS = (30.0, 300.0, -750.5, 1e4, 1e5)


def shifted_model(seed):
    """The model, its twin, its origin and its optimum."""
    random = np.random.default_rng(seed)
    twin = draw_twin(random)
    optimum, best = twin.solve()
    upper, cost = np.array(twin.upper), np.array(twin.cost)
    origin = np.full(len(best), random.choice(ORIGINS)) * random.choice([1, 1, 2], len(best))
    origin = np.where(twin.integer, np.round(origin), origin)
    model = pyo.ConcreteModel()
    model.x, model.rows = pyo.Var(range(len(best))), pyo.ConstraintList()
    z = [x - float(origin[index]) for index, x in model.x.items()]
    has_bounds = random.random() < 0.75
    for index, x in model.x.items():
        x.domain = pyo.Integers if twin.integer[index] else pyo.Reals
        if has_bounds:
            x.bounds = float(origin[index]), float(origin[index] + upper[index])
        else:
            model.rows.add((0, z[index], float(upper[index])))
    for terms, low, high in twin.rows:
        body = _sum(terms, z)
        model.rows.add(body == low if low == high else (low, body, high))
    for flow, switch in twin.switches:
        model.rows.add(z[flow] <= twin.upper[flow] * z[switch])
    model.goal = pyo.Objective(expr=sum(float(c) * term for c, term in zip(cost, z, strict=True)))

    too_good = best - np.sign(cost) * 10 ** random.uniform(-2.5, -0.5) * ~np.array(twin.integer)
    starts = [np.where(cost > 0, 0, upper), too_good, too_good, best, random.uniform(0, upper)]
    start = np.clip(starts[random.integers(len(starts))], 0, upper)
    for x, level in zip(model.x.values(), (origin + start).tolist(), strict=True):
        x.set_value(level, skip_validation=True)
    return model, twin, origin, optimum


def verdict(seed, solver):
    model, twin, origin, optimum = shifted_model(seed)
    result = bc.solve(model, solver, work_limit=1, time_limit=10, threads=1)
    margin = OPTIMUM_TOLERANCE * max(abs(optimum), 1)
    if result.status == "infeasible":
        return FALSE_INFEASIBLE
    if result.objective is not None:
        z = [x.value for x in model.x.values()] - origin
        for terms, low, high in twin.rows:
            level = _sum(terms, z)
            if (low is not None and level < low - 1e-3) or (
                high is not None and level > high + 1e-3
            ):
                return BROKEN_POINT
    if result.status == "optimal":
        return RIGHT if abs(result.objective - optimum) <= margin else WRONG_OPTIMUM
    return FALSE_BOUND if (result.bound or -np.inf) > optimum + margin else NO_ANSWER


if __name__ == "__main__":
    counts = Counter()
    for seed in range(int(sys.argv[1])):
        for solver in SOLVERS:
            counts[found := verdict(seed, solver)] += 1
            if found != RIGHT:
                print(f"seed {seed}, {solver}: {found}", flush=True)
    print(dict(counts))
    sys.exit(bool(counts.keys() - {RIGHT, NO_ANSWER}))
