"""Blend ores through two stockpiles into products, with each quality written as a quotient.

A stockpile's grade is the weighted mean of its ores, and a product's is that of its stockpiles.
Nothing is multiplied through by hand, and no variable stands for a grade.
Run it with `python examples/blending.py`.
"""

import pyomo.environ as pyo

import pyomo_bilincut as bc

# The cost, the supply, and the percentage of each impurity.
ORES = {
    "lump": (16, 120, {"silica": 2.0, "alumina": 1.6}),
    "fines": (10, 150, {"silica": 4.5, "alumina": 1.0}),
    "tailings": (5, 200, {"silica": 7.5, "alumina": 3.2}),
}
# The price, the least and the most that is sold, and the most of each impurity.
PRODUCTS = {
    "pellet": (19, 20, 90, {"silica": 3.2, "alumina": 1.7}),
    "sinter": (14, 20, 140, {"silica": 5.0, "alumina": 1.9}),
    "filler": (9, 20, 160, {"silica": 6.6, "alumina": 2.9}),
}
# The least and the most that passes each stockpile.
PILES = {"east": (30, 220), "west": (30, 180)}
IMPURITIES = ["silica", "alumina"]


def build_model() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("blending")
    ores, piles, products = list(ORES), list(PILES), list(PRODUCTS)
    m.tipped = pyo.Var(ores, piles, bounds=lambda m, o, p: (0, ORES[o][1]))
    m.drawn = pyo.Var(piles, products, bounds=lambda m, p, k: (0, PRODUCTS[k][2]))
    m.stock = pyo.Expression(piles, rule=lambda m, p: sum(m.tipped[:, p]))
    m.sold = pyo.Expression(products, rule=lambda m, k: sum(m.drawn[:, k]))
    m.grade = pyo.Expression(
        piles,
        IMPURITIES,
        rule=lambda m, p, i: sum(ORES[o][2][i] * m.tipped[o, p] for o in ores) / m.stock[p],
    )

    m.supply = pyo.Constraint(ores, rule=lambda m, o: sum(m.tipped[o, :]) <= ORES[o][1])
    m.size = pyo.Constraint(piles, rule=lambda m, p: (PILES[p][0], m.stock[p], PILES[p][1]))
    m.balance = pyo.Constraint(piles, rule=lambda m, p: sum(m.drawn[p, :]) == m.stock[p])
    m.demand = pyo.Constraint(
        products, rule=lambda m, k: (PRODUCTS[k][1], m.sold[k], PRODUCTS[k][2])
    )
    m.quality = pyo.Constraint(
        products,
        IMPURITIES,
        rule=lambda m, k, i: (
            sum(m.grade[p, i] * m.drawn[p, k] for p in piles) / m.sold[k] <= PRODUCTS[k][3][i]
        ),
    )
    m.profit = pyo.Objective(
        expr=sum(PRODUCTS[k][0] * m.sold[k] for k in products)
        - sum(ORES[o][0] * m.tipped[o, p] for o, p in m.tipped),
        sense=pyo.maximize,
    )
    return m


def main() -> None:
    m = build_model()
    strengthened = pyo.TransformationFactory("bilincut.hull").create_using(m)
    print(bc.report(strengthened))

    result = bc.solve(m, time_limit=60)
    print(f"\n{result.solver}: {result.status}. Most profit: {result.objective:.2f}")
    for (pile, impurity), grade in m.grade.items():
        print(f"  {pile}: {pyo.value(grade):.2f}% {impurity}")


if __name__ == "__main__":
    main()
