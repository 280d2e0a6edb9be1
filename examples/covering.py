"""Size some plants, and choose how hard to run them, so that every region's demand is met.

A plant's output is its capacity times its utilisation, so each demand is a bilinear covering row.
Run it with `python examples/covering.py`.
"""

import random

import pyomo.environ as pyo

import pyomo_bilincut as bc


def build_model(plants: int = 12, regions: int = 10, seed: int = 1) -> pyo.ConcreteModel:
    draw = random.Random(seed)
    largest = [draw.uniform(40, 120) for _ in range(plants)]
    building_cost = [draw.uniform(1, 3) for _ in range(plants)]
    running_cost = [draw.uniform(80, 240) for _ in range(plants)]

    m = pyo.ConcreteModel("covering")
    m.plants = pyo.RangeSet(0, plants - 1)
    m.capacity = pyo.Var(m.plants, bounds=lambda m, p: (0, largest[p]))
    m.utilisation = pyo.Var(m.plants, bounds=(0, 1))

    m.demand = pyo.ConstraintList()
    for _ in range(regions):
        # The share of each nearby plant's output that reaches the region.
        reach = {p: draw.uniform(0.2, 1) for p in draw.sample(range(plants), 4)}
        most = sum(share * largest[p] for p, share in reach.items())
        supply = sum(share * m.capacity[p] * m.utilisation[p] for p, share in reach.items())
        m.demand.add(supply >= draw.uniform(0.2, 0.7) * most)

    m.cost = pyo.Objective(
        expr=sum(
            building_cost[p] * m.capacity[p] + running_cost[p] * m.utilisation[p] for p in m.plants
        )
    )
    return m


def main() -> None:
    m = build_model()
    report = pyo.TransformationFactory("bilincut.hull").apply_to(m)
    print(report)
    cut = report.inequalities[0]
    print(f"\nOne cut, from {', '.join(cut.rows)}:\n  {cut}\n")

    # It is still an ordinary Pyomo model, for any solver that takes nonconvex quadratic rows.
    silent = {"display/verblevel": 0}  # Under Pyomo, SCIP hangs once its log grows long.
    pyo.assert_optimal_termination(pyo.SolverFactory("scip_direct").solve(m, options=silent))
    print(f"Least cost: {pyo.value(m.cost):.2f}")
    for p in m.plants:
        capacity, utilisation = m.capacity[p].value, m.utilisation[p].value
        if capacity * utilisation > 1e-3:
            print(f"  plant {p:2}: capacity {capacity:6.1f}, run at {utilisation:.0%}")

    m.capacity[0].setub(500)
    print("\nAfter a change to the model:", *bc.check(m), sep="\n  ")


if __name__ == "__main__":
    main()
