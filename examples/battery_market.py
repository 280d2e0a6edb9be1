"""A battery that is large enough to move the price at which it trades.

Each hour's market takes the cheapest offers first. Its conditions of optimality are written as
Complementarity, and `bc.solve` takes them as they are.
"""

import math

import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

import pyomo_bilincut as bc

# Each plant's offer in euros a MWh, and its size in MW.
PLANTS = {"wind": (5, 300), "coal": (45, 250), "gas": (80, 200), "oil": (160, 250)}
POWER, ENERGY, EFFICIENCY = 120, 400, 0.9


def build_model(hours: int = 24) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("battery market")
    m.hours, m.plants = pyo.RangeSet(0, hours - 1), pyo.Set(initialize=list(PLANTS))
    m.buy, m.sell = pyo.Var(m.hours, bounds=(0, POWER)), pyo.Var(m.hours, bounds=(0, POWER))
    m.stored, m.price = pyo.Var(m.hours, bounds=(0, ENERGY)), pyo.Var(m.hours, bounds=(0, 300))
    m.output = pyo.Var(m.hours, m.plants, bounds=lambda m, t, p: (0, PLANTS[p][1]))
    # By how much the price is above a plant's offer, or below it.
    m.above = pyo.Var(m.hours, m.plants, bounds=(0, 300))
    m.below = pyo.Var(m.hours, m.plants, bounds=(0, 300))

    @m.Constraint(m.hours)
    def storage(m, t):
        return m.stored[t] == m.stored[(t - 1) % hours] + EFFICIENCY * m.buy[t] - m.sell[t]

    @m.Constraint(m.hours)
    def balance(m, t):
        demand = 600 + 260 * math.sin(math.pi * (t - 10) / 12)
        return sum(m.output[t, :]) + m.sell[t] - m.buy[t] == demand

    @m.Constraint(m.hours, m.plants)
    def margin(m, t, p):
        return m.price[t] == PLANTS[p][0] + m.above[t, p] - m.below[t, p]

    def runs_in_full(m, t, p):
        return complements(m.above[t, p] >= 0, m.output[t, p] <= PLANTS[p][1])

    def stands_idle(m, t, p):
        return complements(m.below[t, p] >= 0, m.output[t, p] >= 0)

    m.runs_in_full = Complementarity(m.hours, m.plants, rule=runs_in_full)
    m.stands_idle = Complementarity(m.hours, m.plants, rule=stands_idle)
    profit = sum(m.price[t] * (m.sell[t] - m.buy[t]) for t in m.hours)
    m.profit = pyo.Objective(expr=profit, sense=pyo.maximize)
    return m


if __name__ == "__main__":
    model = build_model()
    print(bc.solve(model, time_limit=20))
    for hour in model.hours:
        traded = round(model.sell[hour].value - model.buy[hour].value)
        print(f"{hour:2d}:00  {model.price[hour].value:6.1f} euros a MWh  {traded:+5d} MW")
