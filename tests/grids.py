"""One small power network, written in the ways that people write it, with a planted solution."""

import cmath
import math

import numpy as np
import pyomo.environ as pyo
from pyomo.environ import cos, sin

LINES = [(0, 1), (1, 2), (2, 0), (3, 2), (3, 4), (4, 1)]
LOW, HIGH, WIDEST = 0.94, 1.06, 0.4
FORMS = [
    "rectangular",
    "mirrored",
    "own products",
    "currents",
    "polar",
    "waves first",
    "degrees",
    "own variables",
]


def voltages(random):
    """They meet the limits on magnitudes and angles."""
    sizes = random.uniform(LOW - 0.03, HIGH + 0.03, 5).clip(LOW, HIGH)
    return sizes * np.exp(1j * np.append(0, random.uniform(-WIDEST / 2, WIDEST / 2, 4)))


def set_voltages(m, levels):
    for i, level in enumerate(levels):
        if hasattr(m, "e"):
            m.e[i].value, m.f[i].value = level.real, m.turn * level.imag
        else:
            m.v[i].value, m.a[i].value = abs(level), cmath.phase(level) / m.turn
    for variable, expression in m.own:
        variable.set_value(pyo.value(expression), skip_validation=True)


def _own(m, expression):
    variable = m.parts.add()
    m.rows.add(variable == expression)
    m.own.append((variable, expression))
    return variable


def _rectangular(m, form):
    e, f = m.e, m.f = [pyo.Var(range(5), bounds=(-HIGH, HIGH)) for _ in "ef"]
    f[0].fix(0)
    squares = [e[i] ** 2 + f[i] ** 2 for i in range(5)]
    for square in squares:
        m.rows.add((LOW**2, square, HIGH**2))

    def product(i, j, shift):
        real, imaginary = e[i] * e[j] + f[i] * f[j], m.turn * (f[i] * e[j] - e[i] * f[j])
        if form == "own products":
            real, imaginary = _own(m, real), _own(m, imaginary)
        for sign in (1, -1):
            m.rows.add(sign * imaginary <= math.tan(WIDEST) * real)
        c, s = math.cos(shift), math.sin(shift)
        return c * real - s * imaginary, s * real + c * imaginary

    return squares, product


def _by_current(m, y, near, far, shift):
    """The power `V*conj(I)` that leaves the near end."""
    e, f, across = m.e, m.f, y * cmath.rect(1, -shift)
    real = _own(
        m, y.real * e[near] - y.imag * f[near] - across.real * e[far] + across.imag * f[far]
    )
    imag = _own(
        m, y.imag * e[near] + y.real * f[near] - across.imag * e[far] - across.real * f[far]
    )
    return e[near] * real + f[near] * imag, f[near] * real - e[near] * imag


def _polar(m, form):
    v, a = m.v, m.a = pyo.Var(range(5), bounds=(LOW, HIGH)), pyo.Var(range(5))
    a[0].fix(0)

    def product(i, j, shift):
        m.rows.add((-WIDEST / m.turn, a[i] - a[j], WIDEST / m.turn))
        if form == "own variables":
            angle, size = _own(m, a[i] - a[j]), _own(m, v[i] * v[j])
            return [_own(m, size * wave(angle + shift)) for wave in (cos, sin)]
        angle = m.turn * (a[i] - a[j]) + shift
        if form == "waves first":
            return cos(-angle) * v[j] * v[i], -v[i] * sin(-angle) * v[j]
        return v[i] * v[j] * cos(angle), v[i] * v[j] * sin(angle)

    return [v[i] ** 2 for i in range(5)], product


def grid(form, seed=0, *, switched=False, load=1.0, base=1.0):
    """With a load of 1, the values of its variables are a solution. Powers are in `1/base`."""
    m, random = pyo.ConcreteModel(), np.random.default_rng(seed)
    m.rows, m.parts, m.own = pyo.ConstraintList(), pyo.VarList(), []
    m.turn = {"mirrored": -1, "degrees": math.pi / 180}.get(form, 1)
    squares, product = _rectangular(m, form) if form in FORMS[:4] else _polar(m, form)
    m.on = pyo.Var(range(len(LINES)), domain=pyo.Binary, initialize=1)
    leaving, ends = [[[], []] for _ in range(5)], []
    for line, (i, j) in enumerate(LINES):
        y = base / complex(random.uniform(0.02, 0.08), random.uniform(0.1, 0.3))
        shift = 0.05 * (line == 3)
        real, imaginary = product(i, j, shift)
        for bus, sign in ((i, 1), (j, -1)):
            drop, turn = squares[bus] - real, sign * imaginary
            flows = y.real * drop - y.imag * turn, -y.imag * drop - y.real * turn
            if form == "currents":
                flows = _by_current(m, y, bus, i + j - bus, sign * shift)
            ends.append([_own(m, m.on[line] * flow if switched else flow) for flow in flows])
            for part, flow in zip(leaving[bus], ends[-1], strict=True):
                part.append(flow)
    m.planted = voltages(random)
    set_voltages(m, m.planted)
    m.limits = pyo.ConstraintList()
    for p, q in ends:
        m.limits.add(p**2 + q**2 <= 1.2 * (p.value**2 + q.value**2) + 0.1 * base**2)
    m.made = pyo.Var(range(5), (0, 1), bounds=(-base, base), initialize=0)
    m.balances = pyo.ConstraintList()
    for (bus, part), made in m.made.items():
        total = sum(leaving[bus][part])
        m.balances.add(total == made + pyo.value(total) - (load - 1) * base * (part == 0))
    prices = random.uniform(10, 40, 5)
    outputs = [m.made[bus, 0] / base for bus in range(5)]
    m.cost = pyo.Objective(
        expr=200 + sum(c * x + 3 * x**2 for c, x in zip(prices, outputs, strict=True))
    )
    return m
