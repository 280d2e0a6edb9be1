"""Small models with poles and logarithms at their bounds, judged by sampling in NumPy."""

import math

import numpy as np
import pyomo.environ as pyo

from tests.claims.verdicts import BOUND_SOLVERS, SOLVERS, TOLERANCE, judged

SAMPLES = 6000
# In a variable's own unit.
RANGES = [(0, 1), (0, 1), (0, 3), (0, 10), (1e-14, 1), (1e-12, 2), (1e-9, 1), (1e-6, 1), (-1, 1)]
# `f` is Pyomo or NumPy.
SHAPES = [
    lambda f, a, b: f.log(a),
    lambda f, a, b: f.log10(a),
    lambda f, a, b: a * f.log(a),
    lambda f, a, b: b * f.log(a),
    lambda f, a, b: f.log(a + b),
    lambda f, a, b: f.log(a * b),
    lambda f, a, b: f.log(a / b),
    lambda f, a, b: f.log(1 - a),
    lambda f, a, b: 1 / a,
    lambda f, a, b: b / a,
    lambda f, a, b: b / (1 - a),
    lambda f, a, b: (3 * a + b) / (a + b),
    lambda f, a, b: a * b / (a + b),
    lambda f, a, b: a**-0.5,
    lambda f, a, b: a**-2,
    lambda f, a, b: b * a**-3,
    lambda f, a, b: f.sqrt(a) * b,
    lambda f, a, b: a**0.6,
    # At a = 0 it has no value, though NumPy would give 0.
    lambda f, a, b: f.exp(-1 / a) + (0 / a if f is np else 0),
    lambda f, a, b: a * b,
]


class Case:
    def __init__(self, seed):
        self._random = random = np.random.default_rng([seed, 2])
        size = int(random.integers(2, 4))
        self._units = (
            10.0 ** (random.integers(-2, 4, size) * (random.random(size) < 0.3))
        ).tolist()
        ranges = [RANGES[at] for at in random.integers(len(RANGES), size=size)]
        self._bounds = [
            (low * u, high * u) for (low, high), u in zip(ranges, self._units, strict=True)
        ]
        self._samples = [
            self._sample(*ends, u) for ends, u in zip(self._bounds, self._units, strict=True)
        ]
        self.model = m = pyo.ConcreteModel()
        m.x = pyo.Var(range(size), bounds=lambda _, i: self._bounds[i])
        m.rows = pyo.ConstraintList()
        self._rows = []
        for _ in range(random.integers(0, 3)):
            terms = self._terms(int(random.integers(1, 3)), 0.4)
            side = self._level_of(terms)
            self._rows.append((terms, *[(side, math.inf), (-math.inf, side)][random.integers(2)]))
            factor = 10.0 ** int(random.choice([0, 0, 0, -2, 2]))
            sides = [factor * end if math.isfinite(end) else None for end in self._rows[-1][1:]]
            m.rows.add((sides[0], factor * self._in_pyomo(terms), sides[1]))

        # The objective's curved part stands in it, or defines a variable with bounds, or is absent.
        style = random.integers(3) if self._rows else random.integers(2)
        self._linear = self._terms(0, 1.0)
        self._curved = self._terms(1, 0.0) if style < 2 else []
        self._range, self.is_bounded = None, style > 0
        curved = self._in_pyomo(self._curved)
        if style == 1:
            low, high = sorted(self._level_of(self._curved) for _ in range(2))
            self._range = low - 1, high + 1
            m.w = pyo.Var(bounds=self._range)
            m.definition, curved = pyo.Constraint(expr=m.w == curved), m.w
        self.unit = float(random.choice([1, 1, -1, 100, -0.01]))
        goal = self.unit * (curved + self._in_pyomo(self._linear))
        m.goal = pyo.Objective(expr=goal, sense=pyo.minimize if self.unit > 0 else pyo.maximize)

    def _sample(self, low, high, unit):
        """Spread evenly, or crowded towards the places where a pole can be, or on a bound."""
        random, width = self._random, high - low
        step = width * 10.0 ** -random.uniform(0, random.choice([8, 16, 40], SAMPLES))
        near = [low + step, low + step, step, -step, high - step, unit - step, unit + step]
        even = [random.uniform(low, high, SAMPLES) for _ in range(3)]
        kinds = np.array([*near, *even, np.full(SAMPLES, low), np.full(SAMPLES, high)])
        return kinds[random.integers(len(kinds), size=SAMPLES), np.arange(SAMPLES)].clip(low, high)

    def _terms(self, curved, linear_share):
        random, size = self._random, len(self._units)
        shapes = [SHAPES[at] for at in random.integers(len(SHAPES), size=curved)]
        pairs = [random.choice(size, 2, replace=False).tolist() for _ in shapes]
        for at in np.flatnonzero(random.random(size) < linear_share).tolist():
            shapes.append(lambda f, a, b: a)
            pairs.append([at, at])
        weights = random.uniform(0.2, 2, len(shapes)) * random.choice([1, -1], len(shapes))
        return list(zip(weights.round(2).tolist(), shapes, pairs, strict=True))

    def _values(self, f, terms, x):
        # As Pyomo writes `x / unit`. Beside a pole the last digit counts.
        z = [x[i] * (1 / unit) if unit != 1 else x[i] for i, unit in enumerate(self._units)]
        with np.errstate(all="ignore"):
            return [weight * shape(f, z[a], z[b]) for weight, shape, (a, b) in terms]

    def _in_pyomo(self, terms):
        return sum(self._values(pyo, terms, self.model.x))

    def _in_numpy(self, terms, x):
        """The sum and its size. Both are NaN where a term has no value."""
        values = np.array([0 * x[0], *self._values(np, terms, x)])
        values[~np.isfinite(values)] = np.nan
        return values.sum(axis=0), abs(values).sum(axis=0)

    def _level_of(self, terms):
        """A value of moderate size that the sum takes. Now and then, one that it may never take."""
        values, _ = self._in_numpy(terms, self._samples)
        moderate = values[abs(values) < 1e4]
        level = self._random.choice(moderate) if len(moderate) else 0.0
        return float(f"{level + self._random.choice([0, 0, 0, 0, 1, -1]):.2f}")

    def best(self):
        x = self._samples
        curved, _ = self._in_numpy(self._curved, x)
        goal = curved + self._in_numpy(self._linear, x)[0]
        is_feasible = ~np.isnan(goal)
        defined = [(self._curved, *self._range)] if self._range else []
        for terms, low, high in self._rows + defined:
            value, size = self._in_numpy(terms, x)
            # A point that only rounding lets in is none.
            is_feasible &= (value >= low + 1e-12 * size) & (value <= high - 1e-12 * size)
        return float(goal[is_feasible].min(initial=math.inf))

    def at_loaded_point(self):
        m = self.model
        x = [np.array([variable.value], float) for variable in m.x.values()]
        rows, curved = list(self._rows), self._in_numpy(self._curved, x)[0][0]
        ranges = list(zip(m.x.values(), self._bounds, strict=True))
        if self._range:
            curved = m.w.value
            rows.append((self._curved, curved, curved))
            ranges.append((m.w, self._range))
        for variable, (low, high) in ranges:
            if not low <= variable.value <= high:
                return f"{variable.name} is {variable.value}", None
        for number, (terms, low, high) in enumerate(rows, 1):
            (value,), (size,) = self._in_numpy(terms, x)
            if not max(low - value, value - high) <= TOLERANCE * max(1, size):
                return f"row {number} is {value}, not in [{low}, {high}]", None
        return None, curved + self._in_numpy(self._linear, x)[0][0]


def verdicts(seed, work):
    case = Case(seed)
    yield judged(case, "bound", BOUND_SOLVERS[seed % 3], work)
    yield judged(case, "solve", SOLVERS[seed % 2], work)
