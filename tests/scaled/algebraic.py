"""Models with every algebraic shape, drawn around planted points that Pyomo itself evaluates."""

import logging
import math
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import MaxExpression
from pyomo.gdp import Disjunct, Disjunction

import pyomo_bilincut as bc
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.engines.native import NativeEngine
from pyomo_bilincut.engines.options import Options
from pyomo_bilincut.modeling.problem import Problem
from tests.solving.problems import unwatched

# In a variable's own unit. Zero is inside some ranges and an end of others.
RANGES = [(0, 1), (0, 3), (0.5, 2), (1, 4), (-2, 2), (-1, 3), (-3, -0.5), (-2, 0)]
FAR = (1e3, 1e6, 1e9, 1e20, None)
SHAPES = [
    lambda a, b, c: a * b,
    lambda a, b, c: a / b,
    lambda a, b, c: a / b * c,
    lambda a, b, c: a * b * c,
    lambda a, b, c: (a + 2 * b) * (c - 0.5) * (a + c),
    lambda a, b, c: (0.3 * a + 2 * b) / (a + b),
    lambda a, b, c: (a * c + 2 * b) / (a + b),
    lambda a, b, c: a * b / (1.5 - c),
    lambda a, b, c: 2 / a,
    lambda a, b, c: pyo.sqrt(a) * b,
    lambda a, b, c: pyo.sqrt(a * a + (b - 1) ** 2),
    lambda a, b, c: a**0.7,
    lambda a, b, c: (a + 1) ** 1.5 * b,
    lambda a, b, c: a**3,
    lambda a, b, c: (a - b) ** 4,
    lambda a, b, c: a**-2 * b,
    lambda a, b, c: a**-0.5,
    lambda a, b, c: pyo.exp(-a) * b,
    lambda a, b, c: pyo.log(a + b) * c,
    lambda a, b, c: pyo.log10(a),
    lambda a, b, c: abs(a - b) * c,
    lambda a, b, c: pyo.tanh(a) * b,
    lambda a, b, c: pyo.sin(a) * pyo.cos(b),
    lambda a, b, c: 2**a * b,
    lambda a, b, c: a**b,
    lambda a, b, c: MaxExpression((a, b)) * c,
]
FORMS = {
    "hull": ("bilincut.hull", {}),
    "cover": ("bilincut.cover", {"form": "linear"}),
    "untightened": ("bilincut.hull", {"tighten_bounds": False}),
}
TOLERANCE = 1e-7
OPTIONS = Options("hull", 1.0, 1e-4, 1)


@dataclass
class Planted:
    model: pyo.ConcreteModel
    points: np.ndarray
    # For each Disjunct, the points that choose it.
    choosers: dict

    def load(self, model, number):
        for x, level in zip(model.x.values(), self.points[number].tolist(), strict=True):
            x.set_value(level, skip_validation=True)
        for name, numbers in self.choosers.items():
            model.find_component(name).indicator_var.value = number in numbers

    def values(self, expression, numbers):
        """At some of the points. None unless it has a moderate value at each."""
        found = []
        for number in numbers:
            self.load(self.model, number)
            try:
                found.append(float(pyo.value(expression)))
            except (ArithmeticError, ValueError, TypeError):
                return None
        return found if all(abs(value) < 1e4 for value in found) else None


def planted_model(seed, *, wide=False, disjunctive=False):
    random = np.random.default_rng(seed)
    size, count = int(random.integers(3, 7)), 4 if disjunctive else int(random.integers(1, 4))
    ranges = np.array(RANGES, float)[random.integers(len(RANGES), size=size)]
    # Some levels are at a bound, where a domain ends too.
    shares = (random.uniform(-0.15, 1.15, (count, size))).clip(0, 1)
    levels = ranges[:, 0] + shares * (ranges[:, 1] - ranges[:, 0])
    unit = 10.0 ** (random.integers(-2, 5, size) * (random.random(size) < 0.6) * wide)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size), bounds=lambda _, i: tuple((unit[i] * ranges[i]).tolist()))
    for x in m.x.values():
        if wide and random.random() < 0.4:
            far = FAR[random.integers(len(FAR))]
            x.setub(far and max(far, x.ub))
    z = [x / float(unit[i]) for i, x in m.x.items()]
    planted = Planted(m, unit * levels, {})

    def term(numbers, depth=0):
        while True:
            operands = [z[i] for i in random.choice(size, 3, replace=False)]
            if depth < 1 and random.random() < 0.2:
                operands[0] = term(numbers, depth + 1)
            part = SHAPES[random.integers(len(SHAPES))](*operands)
            if planted.values(part, numbers) is not None:
                return part

    def draw_sum(numbers):
        weights = random.uniform(0.3, 2, random.integers(1, 4)) * random.choice([1, 1, -1])
        body = sum(weight * term(numbers) for weight in weights.tolist())
        return body + float(random.choice([0, 0, 1, -1])) * z[random.integers(size)]

    def add_rows(block, numbers, most):
        block.rows = pyo.ConstraintList()
        for _ in range(random.integers(1, most + 1)):
            while (values := planted.values(body := draw_sum(numbers), numbers)) is None:
                pass
            factor = 10.0 ** int(random.integers(-4, 5) * wide)
            spare = float(random.choice([0, 0.05]))
            low, high = factor * (min(values) - spare), factor * (max(values) + spare)
            sides = [(low, None), (low, None), (None, high), (low, high)][random.integers(4)]
            block.rows.add((sides[0], factor * body, sides[1]))

    def add_choice(block, numbers, depth):
        block.case = Disjunct([0, 1])
        for case, half in zip(block.case.values(), np.array_split(numbers, 2), strict=True):
            planted.choosers[case.name] = half.tolist()
            add_rows(case, half.tolist(), 2)
            if depth and random.random() < 0.5:
                add_choice(case, half, depth - 1)
        block.choice = Disjunction(expr=list(block.case.values()))

    logging.disable(logging.CRITICAL)  # Pyomo logs each value that does not exist.
    try:
        add_rows(m, range(count), 1 if disjunctive else 3)
        if disjunctive:
            add_choice(m, np.arange(count), 1)
        goal = sum(c * v for c, v in zip(random.uniform(-0.5, 1, size).tolist(), z, strict=True))
        goal += term(range(count)) if random.random() < 0.5 else 0
    finally:
        logging.disable(logging.NOTSET)
    m.goal = pyo.Objective(expr=goal, sense=random.choice([1, 1, -1]).item())
    return planted


def _broken_rows(block):
    for row in block.component_data_objects(pyo.Constraint, active=True):
        if row.parent_block().local_name == "_bilincut":
            # A row that has no value at the point raises an error here.
            miss = -row.slack()
            if not miss <= TOLERANCE * max(1.0, abs(pyo.value(row.body))):
                yield f"{row.name} misses a point by {miss:g}"


def _searched(model):
    """The bound of a solve's own search, which on so small a model the solver would forestall."""
    try:
        problem = Problem(model)
    except bc.BilincutError:  # Refused by name.
        return None, False
    search, budget = NativeEngine(problem, OPTIONS), Budget(0.3)
    search.solve_root(budget, unwatched)
    claim = search.run(budget.step(0.05), unwatched)
    search.hand_over(True, budget)
    return problem.in_model_sense(claim.bound), claim.status == "infeasible"


def faults(planted):
    """What each form does wrong to the planted points, and how many cuts were made in all."""
    found, cuts, m = [], 0, planted.model
    numbers, sense = range(len(planted.points)), int(m.goal.sense)
    best = math.inf
    for number in numbers:
        planted.load(m, number)
        best = min(best, sense * pyo.value(m.goal))

    def judge(form, bound, is_empty, tolerance):
        if is_empty or (bound is not None and sense * bound > best + tolerance * max(1, abs(best))):
            found.append(f"{form}: the bound {bound} passes {sense * best}")

    for form, (name, options) in FORMS.items():
        cut = pyo.TransformationFactory(name).create_using(m, max_rounds=6, **options)
        report = bc.report(cut)
        cuts += report.cuts
        is_empty = any("infeasible" in note or "No point" in note for note in report.notes)
        judge(form, report.bound, is_empty, TOLERANCE)
        found += [f"{form}: {change}" for change in bc.check(cut)]
        for number in numbers:
            planted.load(cut, number)
            chosen = (name for name, members in planted.choosers.items() if number in members)
            for block in (cut, *map(cut.find_component, chosen)):
                found += [f"{form}: {fault}" for fault in _broken_rows(block)]
    result = bc.bound(m, time_limit=5)
    judge("bound", result.bound, result.status == "infeasible", 1e-5)
    judge("search", *_searched(m), 1e-5)
    return found, cuts
