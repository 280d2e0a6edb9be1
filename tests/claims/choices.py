"""Small models with Disjuncts, logic and big Ms, judged by enumeration in NumPy.

Each row has `x` and at most one `y`, and is linear in that `y`. So for each choice of the Boolean
variables and each `x` of a grid, the best `y` is known exactly.
"""

import itertools
import math
from dataclasses import dataclass, field

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunct, Disjunction

from tests.claims.verdicts import BOUND_SOLVERS, SOLVERS, TOLERANCE, judged

METHODS = ("auto", "auto", "bigm", "hull", "auto")
MOST_DISJUNCTS = 8
# The factor of `y` and the rest of a row, given `x`. `f` is Pyomo or NumPy.
SHAPES = [
    lambda f, x: (1, 0),
    lambda f, x: (1, 0),
    lambda f, x: (0, x),
    lambda f, x: (1, x),
    lambda f, x: (1, -x),
    lambda f, x: (x, 0),
    lambda f, x: (x, 0),
    lambda f, x: (x + 1, -0.5 * x),
    lambda f, x: (1, -x * x),
    lambda f, x: (1, -f.sqrt(x)),
    lambda f, x: (f.exp(-x), 0),
    lambda f, x: (1 / (x - 0.05), 0),
    lambda f, x: (1, f.log(x - 0.05)),
]
# Each operator's number of arguments, its meaning, and its spelling in Pyomo.
OPERATORS = [
    (1, lambda a: not a, pyo.lnot),
    (1, lambda a: not a, pyo.lnot),
    (2, lambda a, b: a or b, pyo.lor),
    (3, lambda *each: any(each), pyo.lor),
    (2, lambda a, b: a and b, pyo.land),
    (2, lambda a, b: b or not a, pyo.implies),
    (2, lambda a, b: b or not a, pyo.implies),
    (2, lambda a, b: a == b, pyo.equivalent),
    (2, lambda a, b: a != b, pyo.xor),
    (3, lambda *each: sum(each) == 1, lambda *each: pyo.exactly(1, *each)),
    (3, lambda *each: sum(each) <= 1, lambda *each: pyo.atmost(1, *each)),
    (3, lambda *each: sum(each) >= 2, lambda *each: pyo.atleast(2, *each)),
]


@dataclass(eq=False)
class Row:
    """`shape(x) . (y, 1)` against `side`. A hand-written M relaxes it while `open` is 0."""

    shape: object
    y: int
    sense: int
    side: object
    big_m: float = 0.0


@dataclass(eq=False)
class Node:
    block: object
    # The number of its indicator.
    truth: int = -1
    rows: list = field(default_factory=list)
    rules: list = field(default_factory=list)
    # For each Disjunction, whether it is exclusive, and its nodes.
    choices: list = field(default_factory=list)


class Case:
    is_bounded = True

    def __init__(self, seed):
        self._random = random = np.random.default_rng([seed, 1])
        self.model = m = pyo.ConcreteModel()
        x_unit, *y_units = (10.0 ** (random.integers(-2, 5, 3) * (random.random(3) < 0.6))).tolist()
        self._x_unit, self._y_units = x_unit, y_units
        self._x_range = self._pick([(0, 3), (0, 3), (0.2, 3), (1, 4)])
        # People give loose bounds, which make large Ms.
        self._y_ranges = [
            self._pick([(0, 4), (0, 4), (-2, 4), (0, 100), (0, 1e4)]) for _ in y_units
        ]
        m.x = pyo.Var(bounds=tuple(x_unit * end for end in self._x_range))
        m.y = pyo.Var([0, 1], bounds=lambda _, j: tuple(y_units[j] * e for e in self._y_ranges[j]))
        m.open, m.flag = pyo.Var(domain=pyo.Binary), pyo.BooleanVar()
        self._x, self._y = m.x / x_unit, [m.y[j] / unit for j, unit in enumerate(y_units)]
        self._truths, self._fixed, self._nodes = [m.open, m.flag], {}, []
        self._root = self._node(m, int(random.integers(0, 2)))
        for _ in range(random.integers(0, 3)):
            self._add_row(self._root, 10.0 ** int(random.integers(2, 8)))
        for _ in range(self._pick([0, 1, 1, 1, 2, 2])):
            self._add_choice(self._root, 2)
        for node in self._nodes:
            if len(self._nodes) > 1 and random.random() < (0.5 if node is self._root else 0.15):
                self._add_rule(node)
        self._add_quirks()

        self._costs = (random.uniform(0.2, 1.5, 4) * random.choice([1, 1, -1], 4)).round(2).tolist()
        self._charges = (random.uniform(-1, 3, len(self._truths)).round(1)).tolist()
        self._charges[1] = 0.0
        for at in np.flatnonzero(random.random(len(self._truths)) < 0.3)[1:]:
            self._charges[at] = 0.0
        binaries = [m.open, 0, *(node.block.binary_indicator_var for node in self._nodes[1:])]
        self.unit = self._pick([1.0, 1.0, -1.0, 1e3, -1e4, 1e-2])
        goal = self.unit * self._objective(self._x, self._y, binaries)
        m.goal = pyo.Objective(expr=goal, sense=pyo.minimize if self.unit > 0 else pyo.maximize)

    def _pick(self, options):
        return options[self._random.integers(len(options))]

    def _node(self, block, rows):
        block.rows, block.rules = pyo.ConstraintList(), pyo.LogicalConstraintList()
        self._nodes.append(node := Node(block))
        for _ in range(rows):
            self._add_row(node)
        return node

    def _add_row(self, node, big_m=0.0):
        random, m = self._random, self.model
        shape, y = self._pick(SHAPES), int(random.integers(2))
        sense = self._pick([1, -1] if big_m else [1, 1, -1, -1, 0])
        slope, rest = shape(np, random.uniform(max(self._x_range[0], 0.3), self._x_range[1]))
        level = round(float(slope * self._pick([0, 0.5, 1, 2, 3]) + rest), 2)
        side = pyo.Param(initialize=level, mutable=True)
        node.block.add_component(f"side_{len(node.rows)}", side)
        node.rows.append(Row(shape, y, sense, side, big_m))
        slope, rest = shape(pyo, self._x)
        factor = 10.0 ** self._pick([0, 0, 0, -3, -1, 2, 4])
        body, limit = factor * (slope * self._y[y] + rest), factor * side
        if big_m and random.random() < 0.5:
            limit = limit + sense * factor * big_m * (1 - m.open)
        elif big_m:
            body, limit = body + sense * factor * big_m * m.open, limit + sense * factor * big_m
        node.block.rows.add([body == limit, body <= limit, body >= limit][sense])

    def _add_choice(self, node, depth):
        count = self._pick([2, 2, 2, 3])
        if len(self._nodes) - 1 + count > MOST_DISJUNCTS:
            return
        name, disjuncts, inner = f"choice_{len(node.choices)}", Disjunct(range(count)), []
        node.block.add_component(f"{name}_cases", disjuncts)
        for disjunct in disjuncts.values():
            inner.append(self._node(disjunct, self._pick([0, 1, 1, 2, 2])))
            inner[-1].truth = len(self._truths)
            self._truths.append(disjunct.indicator_var)
        is_xor = self._random.random() < 0.8
        node.block.add_component(name, Disjunction(expr=list(disjuncts.values()), xor=is_xor))
        node.choices.append((is_xor, inner))
        for each in inner:
            if depth and self._random.random() < 0.2:
                self._add_choice(each, depth - 1)

    def _formula(self, depth):
        """Its meaning, as a function of all truths, and its spelling."""
        if not depth:
            at = int(self._random.integers(1, len(self._truths)))
            return (lambda truths: truths[at]), self._truths[at]
        count, meaning, spell = self._pick(OPERATORS)
        parts = [self._formula(int(self._random.integers(depth))) for _ in range(count)]
        spelling = spell(*(part for _, part in parts))
        return (lambda truths: meaning(*(holds(truths) for holds, _ in parts))), spelling

    def _add_rule(self, node):
        meaning, spelling = self._formula(self._pick([1, 1, 2, 3]))
        node.rules.append(meaning)
        node.block.rules.add(spelling)

    def _add_quirks(self):
        random, m = self._random, self.model
        for node in self._nodes[1:]:
            chance = random.random()
            if chance < 0.03:
                self._fixed[node.truth] = False
                node.block.deactivate()
            elif chance < 0.08:
                self._fixed[node.truth] = bool(random.integers(2))
                node.block.indicator_var.fix(self._fixed[node.truth])
            elif chance < 0.15:
                node.block.rules.add(~node.block.indicator_var).deactivate()
                node.block.rows.add(m.x <= -1).deactivate()
            elif chance < 0.2 and len(m.rows):
                node.block.view = pyo.Reference([m.rows[1]])
        if random.random() < 0.15:
            m.BigM = pyo.Suffix(direction=pyo.Suffix.LOCAL)
            m.BigM[None] = 1e10

    def change_params(self):
        """By so little that the old point nearly holds, or by more."""
        step = self._pick([0.002, 0.02, 0.1, 0.5])
        for row in (row for node in self._nodes for row in node.rows):
            direction = self._pick([1, 1, 1, -1, 0]) * (row.sense or 1)
            row.side.value = row.side.value - direction * step * abs(row.side.value)

    def _objective(self, x, y, truths):
        a, b, c, d = self._costs
        charges = sum(
            charge * on for charge, on in zip(self._charges, truths, strict=True) if charge
        )
        return a * x + (b + 0.3 * d * x) * y[0] + c * y[1] + charges

    def _rows_in_force(self, node, truths):
        """None if the truths break the logic."""
        if not all(holds(truths) for holds in node.rules):
            return None
        rows = list(node.rows)
        for is_xor, nodes in node.choices:
            inner = [self._rows_in_force(each, truths) for each in nodes if truths[each.truth]]
            if not inner or None in inner or (is_xor and len(inner) > 1):
                return None
            rows += itertools.chain(*inner)
        return rows

    def _sides(self, row, is_open):
        side = row.side.value + row.sense * row.big_m * (1 - is_open)
        return (side if row.sense <= 0 else -math.inf), (side if row.sense >= 0 else math.inf)

    def best(self):
        sides = [row.side.value for node in self._nodes for row in node.rows]
        x = np.append(np.linspace(*self._x_range, 301), np.clip(sides, *self._x_range))
        options = [
            [self._fixed[at]] if at in self._fixed else [False, True]
            for at in range(len(self._truths))
        ]
        best, known = math.inf, {}
        for truths in itertools.product(*options):
            if (rows := self._rows_in_force(self._root, truths)) is not None:
                if (key := (truths[0], *rows)) not in known:
                    known[key] = self._best_under(rows, x, truths[0])
                best = min(best, known[key] + self._objective(0, [0, 0], truths))
        return best

    @np.errstate(all="ignore")
    def _best_under(self, rows, x, is_open):
        least, most = (
            np.outer(ends, np.ones(len(x))) for ends in zip(*self._y_ranges, strict=True)
        )
        is_feasible = np.ones(len(x), bool)
        for row in rows:
            slope, rest = (part + 0 * x for part in row.shape(np, x))
            low, high = self._sides(row, is_open)
            is_feasible &= np.isfinite(slope + rest) & (
                (slope != 0) | ((low <= rest) & (rest <= high))
            )
            ends = np.sort([(low - rest) / slope, (high - rest) / slope], axis=0)
            least[row.y] = np.where(slope != 0, np.maximum(least[row.y], ends[0]), least[row.y])
            most[row.y] = np.where(slope != 0, np.minimum(most[row.y], ends[1]), most[row.y])
        is_feasible &= (least <= most).all(axis=0)
        corners = itertools.product(*zip(least, most, strict=True))
        goal = np.min([self._objective(x, y, [0] * len(self._truths)) for y in corners], axis=0)
        return float(goal[is_feasible].min(initial=math.inf))

    @np.errstate(all="ignore")
    def at_loaded_point(self):
        m = self.model
        for variable in (m.x, *m.y.values()):
            if not variable.lb <= variable.value <= variable.ub:
                return f"{variable.name} is {variable.value}", None
        # A variable that nothing in force uses is left without a value.
        truths = [truth.value or 0 for truth in self._truths]
        if truths[0] not in (0, 1) or any(truths[at] != on for at, on in self._fixed.items()):
            return f"the truths are {truths}", None
        if (rows := self._rows_in_force(self._root, truths)) is None:
            return f"the truths {truths} break the logic", None
        x = np.float64(m.x.value / self._x_unit)
        y = [m.y[j].value / unit for j, unit in enumerate(self._y_units)]
        for row in rows:
            (slope, rest), (low, high) = row.shape(np, x), self._sides(row, truths[0])
            value, size = slope * y[row.y] + rest, abs(slope * y[row.y]) + abs(rest)
            if not max(low - value, value - high) <= TOLERANCE * max(1, size) < math.inf:
                return f"the row of {row.side.name} is {value}, not in [{low}, {high}]", None
        return None, self._objective(x, y, truths)


def verdicts(seed, work):
    case, solver = Case(seed), SOLVERS[seed % 2]
    method = METHODS[seed % len(METHODS)]
    yield judged(case, "solve", solver, work, disjunctions=method)
    case.change_params()
    yield judged(case, "solve", solver, work, disjunctions=method)
    if seed % 3 == 0:  # It costs as much as both solves.
        yield judged(case, "bound", BOUND_SOLVERS[seed // 3 % 3], work)
