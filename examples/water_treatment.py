"""Choose and connect treatment units so that a plant's waste water meets its limits at least cost.

Each unit is built with one of two technologies, or not at all: a disjunction. A unit's cost grows
as its flow to the power 0.7, and each mixer's balance is a sum of flows times concentrations.
Run it with `python examples/water_treatment.py`.
"""

import pyomo.environ as pyo
from pyomo.gdp import Disjunct, Disjunction

import pyomo_bilincut as bc

# The flow in t/h, and the concentration of each contaminant in g/t.
SOURCES = {"rinse": (30, {"oil": 20, "metal": 90}), "wash": (20, {"oil": 140, "metal": 15})}
LIMITS = {"oil": 12, "metal": 12}
# For each unit's technologies: the fixed cost, the cost of size, and the share that is removed.
UNITS = {
    "skimmer": {"plate": (20, 6, {"oil": 0.86}), "flotation": (35, 8, {"oil": 0.97})},
    "settler": {"lime": (25, 7, {"metal": 0.85}), "sulphide": (30, 10, {"metal": 0.98})},
    "filter": {
        "sand": (15, 5, {"oil": 0.5, "metal": 0.4}),
        "carbon": (45, 12, {"oil": 0.8, "metal": 0.7}),
    },
}
TOTAL = sum(flow for flow, _ in SOURCES.values())
WORST = {c: max(levels[c] for _, levels in SOURCES.values()) for c in LIMITS}


def build_model() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("water treatment")
    units, contaminants = list(UNITS), list(LIMITS)
    m.pipes = pyo.Set(
        initialize=[(a, b) for a in [*SOURCES, *units] for b in [*units, "river"] if a != b]
    )
    m.flow = pyo.Var(m.pipes, bounds=(0, TOTAL))
    m.through = pyo.Var(units, bounds=(0, TOTAL))
    m.load_in = pyo.Var(units, contaminants, bounds=lambda m, u, c: (0, TOTAL * WORST[c]))
    m.load_out = pyo.Var(units, contaminants, bounds=lambda m, u, c: (0, TOTAL * WORST[c]))
    m.outlet = pyo.Var(units, contaminants, bounds=lambda m, u, c: (0, WORST[c]))
    m.cost = pyo.Var(units, bounds=(0, 300))

    def load(into, c):
        levels = {s: SOURCES[s][1][c] for s in SOURCES} | {u: m.outlet[u, c] for u in units}
        return sum(m.flow[a, b] * levels[a] for a, b in m.pipes if b == into)

    m.supply = pyo.Constraint(list(SOURCES), rule=lambda m, s: sum(m.flow[s, :]) == SOURCES[s][0])
    m.inflow = pyo.Constraint(units, rule=lambda m, u: sum(m.flow[:, u]) == m.through[u])
    m.outflow = pyo.Constraint(units, rule=lambda m, u: sum(m.flow[u, :]) == m.through[u])
    m.mixing = pyo.Constraint(
        units, contaminants, rule=lambda m, u, c: m.load_in[u, c] == load(u, c)
    )
    m.effluent = pyo.Constraint(
        units, contaminants, rule=lambda m, u, c: m.load_out[u, c] == m.through[u] * m.outlet[u, c]
    )
    m.limit = pyo.Constraint(contaminants, rule=lambda m, c: load("river", c) <= LIMITS[c] * TOTAL)

    def build(case, u, technology):
        fixed, size, removed = UNITS[u][technology]
        case.price = pyo.Constraint(expr=m.cost[u] >= fixed + size * m.through[u] ** 0.7)
        case.removal = pyo.Constraint(
            contaminants,
            rule=lambda _, c: m.load_out[u, c] == (1 - removed.get(c, 0)) * m.load_in[u, c],
        )

    def leave_out(case, u):
        case.dry = pyo.Constraint(expr=m.through[u] == 0)
        case.idle = pyo.Constraint(contaminants, rule=lambda _, c: m.load_in[u, c] == 0)

    m.built = Disjunct([(u, technology) for u in units for technology in UNITS[u]], rule=build)
    m.absent = Disjunct(units, rule=leave_out)
    m.choice = Disjunction(units, rule=lambda m, u: [*m.built[u, :], m.absent[u]])
    m.total = pyo.Objective(expr=sum(m.cost.values()))
    return m


def main() -> None:
    m = build_model()
    print(bc.bound(m).report)

    # The model is solved as it is, and the indicator variables tell the choices.
    result = bc.solve(m, time_limit=60)
    print(f"\n{result.solver}: {result.status}. Least cost: {result.objective:.2f}")
    for (unit, technology), case in m.built.items():
        if case.indicator_var.value:
            print(f"  {unit}: {technology}, {m.through[unit].value:.1f} t/h")


if __name__ == "__main__":
    main()
