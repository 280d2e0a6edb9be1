"""Route a plant's wastewater through treatment units, with the least flow treated.

Each unit removes a share of each contaminant, and its outflow may go to any other unit or to the
river. The load of a stream is its flow times its concentration, which makes the balances bilinear.
The gain depends on the data: on some seeds both solves are quick, and on some neither finishes.
Run it with `python examples/water_network.py`.
"""

import random

import pyomo.environ as pyo

import pyomo_bilincut as bc

TIME_LIMIT = 10
# In t/h and in ppm. Such bounds are usual: nobody expects them to bind.
MOST_FLOW, MOST_CONCENTRATION = 1e5, 1e5


def build_model(
    sources: int = 5, units: int = 5, contaminants: int = 2, seed: int = 3
) -> pyo.ConcreteModel:
    draw = random.Random(seed)
    m = pyo.ConcreteModel("water network")
    m.sources, m.units = pyo.RangeSet(sources), pyo.RangeSet(units)
    m.kinds = pyo.RangeSet(contaminants)
    m.links = pyo.Set(initialize=[(u, v) for u in m.units for v in m.units if u != v])
    supply = {s: draw.randint(20, 90) for s in m.sources}
    dirt = {(s, k): draw.randint(50, 900) for s in m.sources for k in m.kinds}
    removal = {(u, k): draw.choice([0.0, 0.5, 0.8, 0.9, 0.95]) for u in m.units for k in m.kinds}
    limit = {k: 0.06 * max(dirt[s, k] for s in m.sources) for k in m.kinds}

    flows = {"bounds": (0, MOST_FLOW)}
    m.feed, m.bypass = pyo.Var(m.sources, m.units, **flows), pyo.Var(m.sources, **flows)
    m.link, m.discharge = pyo.Var(m.links, **flows), pyo.Var(m.units, **flows)
    m.treated = pyo.Var(m.units, **flows)
    m.inlet = pyo.Var(
        m.units, m.kinds, bounds=lambda m, u, k: (0, max(dirt[s, k] for s in m.sources))
    )
    m.outlet = pyo.Var(m.units, m.kinds, bounds=(0, MOST_CONCENTRATION))

    @m.Constraint(m.sources)
    def split(m, s):
        return sum(m.feed[s, :]) + m.bypass[s] == supply[s]

    @m.Constraint(m.units)
    def inflow(m, u):
        return sum(m.feed[:, u]) + sum(m.link[:, u]) == m.treated[u]

    @m.Constraint(m.units)
    def outflow(m, u):
        return sum(m.link[u, :]) + m.discharge[u] == m.treated[u]

    @m.Constraint(m.units, m.kinds)
    def mixing(m, u, k):
        fresh = sum(dirt[s, k] * m.feed[s, u] for s in m.sources)
        passed_on = sum(m.link[v, u] * m.outlet[v, k] for v in m.units if v != u)
        return fresh + passed_on == m.treated[u] * m.inlet[u, k]

    @m.Constraint(m.units, m.kinds)
    def treatment(m, u, k):
        return m.outlet[u, k] == (1 - removal[u, k]) * m.inlet[u, k]

    @m.Constraint(m.kinds)
    def river(m, k):
        raw = sum(dirt[s, k] * m.bypass[s] for s in m.sources)
        return raw + sum(m.discharge[u] * m.outlet[u, k] for u in m.units) <= limit[k] * sum(
            supply.values()
        )

    m.cost = pyo.Objective(expr=sum(m.treated.values()))
    return m


def main(time_limit: float = TIME_LIMIT) -> bc.Comparison:
    model = build_model()
    print(bc.report(pyo.TransformationFactory("bilincut.hull").create_using(model)))
    print(f"\nSolving without cuts and then with them, for at most {time_limit} s each...\n")
    comparison = bc.compare(model, "scip", time_limit=time_limit)
    print(comparison)
    return comparison


if __name__ == "__main__":
    main()
