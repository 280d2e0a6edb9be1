"""AC optimal power flow: meet each bus's demand at least cost, through lines that lose power.

A voltage is `real + j*imag`, so each flow is quadratic in the voltages at the ends of its line.
McCormick's envelopes let a line make power from nothing, and one semidefinite cut forbids that.
Run it with `python examples/power_flow.py`, or give the number of buses, such as 300.
"""

import sys

import numpy as np
import pyomo.environ as pyo

import pyomo_bilincut as bc

# Per unit, on a base of 100 MVA.
LOW_VOLTAGE, HIGH_VOLTAGE, LINE_LIMIT = 0.94, 1.06, 1.5
SHORTAGE_PRICE = 20_000


def random_lines(buses: int, random: np.random.Generator) -> list[tuple[int, int]]:
    """Each bus joins the nearest earlier one, and two in five the next nearest too."""
    places, lines = random.random((buses, 2)), []
    for bus in range(1, buses):
        nearest = np.argsort(np.linalg.norm(places[:bus] - places[bus], axis=1))
        lines += [(int(other), bus) for other in nearest[: 1 + (random.random() < 0.4)]]
    return lines


def build_model(buses: int = 14, seed: int = 0) -> pyo.ConcreteModel:
    random = np.random.default_rng(seed)
    lines = random_lines(buses, random)
    admittance = {}
    for i, j in lines:
        impedance = complex(random.uniform(0.01, 0.04), random.uniform(0.05, 0.15))
        admittance[i, j] = admittance[j, i] = 1 / impedance
    demand = random.uniform(0.1, 0.4, buses).tolist()
    price = {bus: random.uniform(1500, 4000) for bus in range(0, buses, 4)}

    m = pyo.ConcreteModel("power flow")
    m.buses, m.ends = pyo.RangeSet(0, buses - 1), pyo.Set(initialize=list(admittance))
    e = m.real = pyo.Var(m.buses, bounds=(-HIGH_VOLTAGE, HIGH_VOLTAGE), initialize=1)
    f = m.imag = pyo.Var(m.buses, bounds=(-HIGH_VOLTAGE, HIGH_VOLTAGE), initialize=0)
    # Bus 0 is the reference for the angles.
    e[0].setlb(LOW_VOLTAGE)
    f[0].bounds = (0, 0)
    m.power = pyo.Var(m.ends, bounds=(-LINE_LIMIT, LINE_LIMIT))
    m.reactive = pyo.Var(m.ends, bounds=(-LINE_LIMIT, LINE_LIMIT))
    m.output = pyo.Var(list(price), bounds=(0, 2.5))
    m.support = pyo.Var(list(price), bounds=(-1.5, 1.5))
    # The share of a bus's demand that is met. Leaving it unmet is dear, but always possible.
    m.served = pyo.Var(m.buses, bounds=(0, 1))

    m.flows = pyo.ConstraintList()
    for (i, j), y in admittance.items():
        drop = e[i] ** 2 + f[i] ** 2 - e[i] * e[j] - f[i] * f[j]
        turn = f[i] * e[j] - e[i] * f[j]
        m.flows.add(m.power[i, j] == y.real * drop - y.imag * turn)
        m.flows.add(m.reactive[i, j] == -y.imag * drop - y.real * turn)
    m.thermal = pyo.Constraint(
        m.ends, rule=lambda m, i, j: m.power[i, j] ** 2 + m.reactive[i, j] ** 2 <= LINE_LIMIT**2
    )
    m.voltage = pyo.Constraint(
        m.buses, rule=lambda m, i: (LOW_VOLTAGE**2, e[i] ** 2 + f[i] ** 2, HIGH_VOLTAGE**2)
    )
    m.balances = pyo.ConstraintList()
    for bus in m.buses:
        output, support = (m.output[bus], m.support[bus]) if bus in price else (0, 0)
        m.balances.add(sum(m.power[bus, :]) == output - demand[bus] * m.served[bus])
        m.balances.add(sum(m.reactive[bus, :]) == support - 0.3 * demand[bus] * m.served[bus])
    m.cost = pyo.Objective(
        expr=sum(price[bus] * made + 400 * made**2 for bus, made in m.output.items())
        + sum(SHORTAGE_PRICE * demand[bus] * (1 - m.served[bus]) for bus in m.buses)
    )
    return m


def main(buses: int = 14) -> None:
    m = build_model(buses)
    print(bc.report(pyo.TransformationFactory("bilincut.hull").create_using(m)))

    result = bc.solve(m, time_limit=60, gap=1e-3)
    print(f"\n{result.solver}: {result.status}, with the bound {result.bound:.1f}.")
    if result.objective is not None:
        print(f"Least cost: {result.objective:.1f}")


if __name__ == "__main__":
    main(*(int(word) for word in sys.argv[1:] if word.isdigit()))
