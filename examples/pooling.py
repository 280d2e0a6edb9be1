"""Blend crude oils through two pools into fuels with limits on sulphur, for the most profit.

The crude in a stream is the pool's outflow times that crude's share of the pool. Those products
are named in `mixing`, and the other rows are linear in them. Cuts come from such rows too.
Run it with `python examples/pooling.py`.
"""

import pyomo.environ as pyo

import pyomo_bilincut as bc

# The cost, the sulphur in percent and the supply.
CRUDES = {"sour": (5, 3.2, 260), "medium": (10, 1.9, 150), "sweet": (16, 0.7, 180)}
# The price, the most sulphur and the demand.
FUELS = {"marine": (9, 2.6, 140), "heating": (13, 1.8, 120), "road": (17, 1.1, 110)}
# The crudes that reach the pool, and its capacity.
POOLS = {"north": (("sour", "sweet"), 290), "south": (("medium", "sweet"), 60)}


def build_model() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("pooling")
    m.feeds = pyo.Set(initialize=[(c, p) for p, (crudes, _) in POOLS.items() for c in crudes])
    m.share = pyo.Var(m.feeds, bounds=(0, 1))
    # The flows have no upper bounds of their own: those that the cuts need are derived.
    m.flow = pyo.Var(list(POOLS), list(FUELS), domain=pyo.NonNegativeReals)
    m.crude = pyo.Var(m.feeds, list(FUELS), domain=pyo.NonNegativeReals)

    m.mixing = pyo.Constraint(
        m.feeds,
        list(FUELS),
        rule=lambda m, c, p, f: m.crude[c, p, f] == m.share[c, p] * m.flow[p, f],
    )
    m.whole = pyo.Constraint(list(POOLS), rule=lambda m, p: sum(m.share[:, p]) == 1)
    m.capacity = pyo.Constraint(list(POOLS), rule=lambda m, p: sum(m.flow[p, :]) <= POOLS[p][1])
    m.demand = pyo.Constraint(list(FUELS), rule=lambda m, f: sum(m.flow[:, f]) <= FUELS[f][2])
    m.supply = pyo.Constraint(list(CRUDES), rule=lambda m, c: sum(m.crude[c, :, :]) <= CRUDES[c][2])
    m.balance = pyo.Constraint(
        list(POOLS), list(FUELS), rule=lambda m, p, f: sum(m.crude[:, p, f]) == m.flow[p, f]
    )
    m.sulphur = pyo.Constraint(
        list(FUELS),
        rule=lambda m, f: (
            sum((CRUDES[c][1] - FUELS[f][1]) * m.crude[c, p, f] for c, p in m.feeds) <= 0
        ),
    )
    m.profit = pyo.Objective(
        expr=sum((FUELS[f][0] - CRUDES[c][0]) * m.crude[c, p, f] for c, p, f in m.crude),
        sense=pyo.maximize,
    )
    return m


def main() -> None:
    m = build_model()
    strengthened = pyo.TransformationFactory("bilincut.hull").create_using(m)
    print(bc.report(strengthened))

    # In one call: add cuts where they pay, solve, and load the solution.
    result = bc.solve(m, time_limit=60)
    print(f"\n{result.solver}: {result.status}. Most profit: {result.objective:.2f}")
    for (pool, fuel), flow in m.flow.items():
        if flow.value > 1e-3:
            print(f"  {pool} to {fuel}: {flow.value:.1f}")


if __name__ == "__main__":
    main()
