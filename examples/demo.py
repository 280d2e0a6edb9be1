"""Solve a covering model without cuts and with them, and print the two side by side."""

import random

import pyomo.environ as pyo

import pyomo_bilincut as bc

TIME_LIMIT = 15


def staffing(teams: int = 50, jobs: int = 50, seed: int = 1) -> pyo.ConcreteModel:
    """Each job needs output from five teams, and a team's output is its size times its hours."""
    draw = random.Random(seed)
    m = pyo.ConcreteModel()
    m.size = pyo.Var(range(teams), bounds=(0, 1))
    m.hours = pyo.Var(range(teams), bounds=(0, 1))
    m.cost = pyo.Objective(
        expr=sum(draw.random() * m.size[t] + draw.random() * m.hours[t] for t in range(teams))
    )
    m.demand = pyo.ConstraintList()
    for _ in range(jobs):
        skill = {t: draw.random() for t in draw.sample(range(teams), 5)}
        output = sum(skill[t] * m.size[t] * m.hours[t] for t in skill)
        m.demand.add(output >= draw.random() * sum(skill.values()))
    return m


def main(time_limit: float = TIME_LIMIT) -> bc.Comparison:
    model = staffing()
    # The first use compiles the cut routines, so it comes before the clocks start.
    print(bc.report(pyo.TransformationFactory("bilincut.hull").create_using(model)))
    print(f"\nSolving without cuts and then with them, for at most {time_limit} s each...\n")
    comparison = bc.compare(model, time_limit=time_limit)
    print(comparison)
    return comparison


if __name__ == "__main__":
    main()
