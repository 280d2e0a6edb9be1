"""AC optimal power flow: meet each bus's demand at least cost, through lines that lose power.

A voltage is `real + j*imag`, so each flow is quadratic in the voltages at the ends of its line.
McCormick's envelopes let a line make power from nothing, and one semidefinite cut forbids that.
Run it with `python examples/power_flow.py`, or give the number of buses, such as 300.
Or give a MATPOWER file, which is solved in polar form, to see the price of power at each bus.
That needs `pip install matpowercaseframes`.
"""

import cmath
import math
import sys
from collections import defaultdict

import numpy as np
import pyomo.environ as pyo

import pyomo_bilincut as bc

# Per unit, on a base of 100 MVA.
LOW_VOLTAGE, HIGH_VOLTAGE, LINE_LIMIT = 0.94, 1.06, 1.5
SHORTAGE_PRICE = 20_000
# MATPOWER's codes for two kinds of bus, and for a kind of cost.
REFERENCE, ISOLATED, POLYNOMIAL = 3, 4, 2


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


def read_case(path: str) -> pyo.ConcreteModel:
    """A MATPOWER case with polynomial costs, per unit and in polar form."""
    from matpowercaseframes import CaseFrames

    case = CaseFrames(path)
    base = float(case.baseMVA)
    buses = {int(bus.BUS_I): bus for bus in case.bus.itertuples() if bus.BUS_TYPE != ISOLATED}
    plants = {k: plant for k, plant in enumerate(case.gen.itertuples()) if plant.GEN_STATUS > 0}
    if (case.gencost.MODEL != POLYNOMIAL).any():
        raise SystemExit(f"{path} has piecewise linear costs. This example reads polynomials.")

    m = pyo.ConcreteModel(case.name)
    v = m.voltage = pyo.Var(list(buses), initialize=1)
    m.angle = pyo.Var(list(buses), initialize=0)
    m.output, m.support = pyo.Var(list(plants)), pyo.Var(list(plants))
    m.flow, m.limits = pyo.VarList(initialize=0), pyo.ConstraintList()
    # The real and the reactive power that each bus takes in, term by term.
    real, reactive = defaultdict(list), defaultdict(list)
    for i, bus in buses.items():
        v[i].bounds = bus.VMIN, bus.VMAX
        real[i].append(-bus.GS / base * v[i] ** 2)
        reactive[i].append(bus.BS / base * v[i] ** 2)
        if bus.BUS_TYPE == REFERENCE:
            m.angle[i].fix(0)
    for k, plant in plants.items():
        m.output[k].bounds = plant.PMIN / base, plant.PMAX / base
        m.support[k].bounds = plant.QMIN / base, plant.QMAX / base
        real[plant.GEN_BUS].append(m.output[k])
        reactive[plant.GEN_BUS].append(m.support[k])
    for line in case.branch[case.branch.BR_STATUS > 0].itertuples():
        start, end, series = int(line.F_BUS), int(line.T_BUS), 1 / complex(line.BR_R, line.BR_X)
        taps = {start: cmath.rect(line.TAP or 1, math.radians(line.SHIFT)), end: 1}
        for i, j in ((start, end), (end, start)):
            # The power that leaves `i` is `own*v[i]**2 + across*V[i]*conj(V[j])`.
            own = (series + 0.5j * line.BR_B).conjugate() / abs(taps[i]) ** 2
            size, phase = cmath.polar(-series.conjugate() / (taps[i] * taps[j].conjugate()))
            across, turn = size * v[i] * v[j], m.angle[i] - m.angle[j] + phase
            p, q = m.flow.add(), m.flow.add()
            m.limits.add(p == own.real * v[i] ** 2 + across * pyo.cos(turn))
            m.limits.add(q == own.imag * v[i] ** 2 + across * pyo.sin(turn))
            real[i].append(-p)
            reactive[i].append(-q)
            if line.RATE_A:
                m.limits.add(p**2 + q**2 <= (line.RATE_A / base) ** 2)
        if line.ANGMIN or line.ANGMAX:
            least, most = math.radians(line.ANGMIN), math.radians(line.ANGMAX)
            m.limits.add((least, m.angle[start] - m.angle[end], most))
    # In megawatts, so that its duals are prices by the megawatt hour.
    m.demand = pyo.Constraint(list(buses), rule=lambda _, i: base * sum(real[i]) == buses[i].PD)
    m.reactive_demand = pyo.Constraint(
        list(buses), rule=lambda _, i: sum(reactive[i]) == buses[i].QD / base
    )
    costs = [row[4 : 4 + int(row[3])][::-1] for row in case.gencost.to_numpy().tolist()]
    m.cost = pyo.Objective(
        expr=sum(c * (base * m.output[k]) ** n for k in plants for n, c in enumerate(costs[k]))
    )
    return m


def show_prices(path: str) -> None:
    m = read_case(path)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    print(bc.solve(m, time_limit=60, gap=1e-3))
    for bus, row in m.demand.items():
        if row in m.dual:
            print(f"Bus {bus}: {m.dual[row]:.2f} per MWh")


def main(buses: int = 14) -> None:
    m = build_model(buses)
    print(bc.report(pyo.TransformationFactory("bilincut.hull").create_using(m)))

    result = bc.solve(m, time_limit=60, gap=1e-3)
    print(f"\n{result.solver}: {result.status}, with the bound {result.bound:.1f}.")
    if result.objective is not None:
        print(f"Least cost: {result.objective:.1f}")


if __name__ == "__main__":
    if sys.argv[-1].endswith(".m"):
        show_prices(sys.argv[-1])
    else:
        main(*(int(word) for word in sys.argv[1:] if word.isdigit()))
