"""Choose the size of a blending tank's pipes before the prices and the crudes' sulphur are known.

Each scenario is a small pooling problem, and they share only the pipes. Bilincut finds those blocks
by itself, and bounds each alone. Run it with `python examples/scenarios.py`.
"""

import random

import pyomo.environ as pyo

import pyomo_bilincut as bc

# The cost, and the usual sulphur in percent.
CRUDES = {"sour": (6, 3.0), "sweet": (16, 1.0), "direct": (10, 2.0)}
# The usual price, the most sulphur and the demand.
FUELS = {"marine": (9, 2.5, 100), "road": (15, 1.5, 200)}
PIPE_COST = 0.1


def build_model(count: int = 150) -> pyo.ConcreteModel:
    m, draw = pyo.ConcreteModel("scenarios"), random.Random(0)
    m.pipe = pyo.Var(list(CRUDES), bounds=(0, 300))
    m.scenario = pyo.Block(range(count))
    for s in m.scenario.values():
        sulphur = {crude: usual * draw.uniform(0.9, 1.1) for crude, (_, usual) in CRUDES.items()}
        s.buy = pyo.Var(list(CRUDES), bounds=(0, 300))
        s.blended = pyo.Var(list(FUELS), bounds=(0, 300))
        s.direct = pyo.Var(list(FUELS), bounds=(0, 300))
        s.quality = pyo.Var(bounds=(0, 4))
        s.rows = pyo.ConstraintList()
        inflow, outflow = s.buy["sour"] + s.buy["sweet"], sum(s.blended.values())
        s.rows.add(inflow == outflow)
        s.rows.add(s.buy["direct"] == sum(s.direct.values()))
        s.rows.add(sum(sulphur[c] * s.buy[c] for c in ("sour", "sweet")) == s.quality * outflow)
        s.margin = -sum(cost * s.buy[crude] for crude, (cost, _) in CRUDES.items())
        for fuel, (price, most, demand) in FUELS.items():
            made = s.blended[fuel] + s.direct[fuel]
            load = s.quality * s.blended[fuel] + sulphur["direct"] * s.direct[fuel]
            s.rows.add(made <= demand)
            s.rows.add(load <= most * made)
            s.margin += price * draw.uniform(0.9, 1.1) * made
        for crude in CRUDES:
            s.rows.add(s.buy[crude] <= m.pipe[crude])
    margin = sum(s.margin for s in m.scenario.values()) / count
    m.profit = pyo.Objective(expr=margin - PIPE_COST * sum(m.pipe.values()), sense=pyo.maximize)
    return m


def main() -> None:
    m = build_model()
    result = bc.solve(m, time_limit=10)
    print(result, result.report, sep="\n\n")
    for crude, pipe in m.pipe.items():
        print(f"Pipe for {crude}: {pipe.value:.1f}")


if __name__ == "__main__":
    main()
