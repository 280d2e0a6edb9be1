"""What is called convex, judged by the graph's own values along chords, and by SCIP."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.environ import exp, log, sqrt

import pyomo_bilincut as bc
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.heuristics.local_solves import LocalSolves
from pyomo_bilincut.model.curvature import Curvature, seems_convex
from pyomo_bilincut.model.graph import GraphBuilder
from pyomo_bilincut.model.model import GraphRow, Model
from pyomo_bilincut.model.nonlinear import nonlinear_program
from tests.heuristics.searching import program_of
from tests.heuristics.test_local_solves import searched
from tests.model.test_derivatives import SIZE, drawn, model_of, value
from tests.programs import make_program


def posynomial_like(random, count=1):
    """Powers, products and logarithms of lines, for which most of the rules are made."""
    graph = GraphBuilder()

    def line():
        variable = graph.variable(int(random.integers(SIZE)))
        slope, level = (graph.constant(each) for each in random.choice([-1, 0.5, 1, 2, 3], 2))
        sloped = graph.apply("product", slope, variable)
        return random.choice([variable, variable, sloped, graph.apply("sum", sloped, level)])

    def part(depth):
        kind = str(random.choice(["power", "product", "quotient", "sum", "log", "exp"]))
        if depth == 0 or random.random() < 0.2:
            return int(line())
        if kind == "power":
            exponent = graph.constant(random.choice([-2, -1, -0.5, 0.3, 0.5, 0.7, 1.5, 2, 3]))
            return graph.apply(kind, part(depth - 1), exponent)
        return graph.apply(kind, *(part(depth - 1) for _ in range(2 - (kind in ("log", "exp")))))

    return graph, *(part(3 if count == 1 else 2) for _ in range(count))


@pytest.mark.parametrize(
    ("draw", "least", "in_logs"),
    [(drawn, -2, False), (posynomial_like, -0.5, False), (posynomial_like, 0.01, True)],
)
def test_what_is_called_convex_of_an_order_lies_below_its_chords(draw, least, in_logs):
    random, curved = np.random.default_rng(0), 0
    for _ in range(500):
        graph, root = draw(random)
        lower, upper = np.sort(random.uniform(least, 2, (2, SIZE)), 0)
        program = nonlinear_program(model_of(graph, root))
        curvature = Curvature(program, lower, upper, np.full(SIZE, in_logs))
        columns, weights, side, _ = program.rows[1]
        for sign in 1, -1:
            # Of the formula less its constant, against a level of 1.
            order = curvature.order(columns, sign * weights, sign * 1.0)
            if np.isnan(order) or (order != 1 and (weights < 0).any()):
                continue
            for ends in random.uniform(lower, upper, (6, 2, SIZE)):
                centre = np.sqrt(ends.prod(0)) if in_logs else ends.mean(0)
                values = np.array([value(graph, root, x) + side for x in (*ends, centre)])
                with np.errstate(all="ignore"):
                    left, right, middle = sign * (
                        values**order / order if order else np.log(values)
                    )
                    margin = 1e-9 * (1 + abs(left) + abs(right))
                    assert not middle > (left + right) / 2 + margin
                    curved += middle < (left + right) / 2 - margin
    assert curved > 300


def test_no_sampled_point_of_a_drawn_model_beats_its_bound():
    random, proved = np.random.default_rng(1), 0
    for _ in range(70):
        graph, goal, left, right = posynomial_like(random, 3)
        row = graph.apply("sum", left, graph.apply("negation", right))
        program = make_program([0.1] * SIZE, [2] * SIZE, [], [[1, 1, 1]], [0], [5], [0] * SIZE)
        model = Model(program, graph.graph(), [GraphRow("", row, -np.inf, 0)], goal, "goal")
        search = LocalSolves(nonlinear_program(model), seed=0)
        search.go_on(Budget(0.05))
        proved += search.bound > -np.inf
        for x in random.uniform(0.1, 2, (100 * (search.bound > -np.inf), SIZE)):
            is_feasible = x.sum() <= 5 and value(graph, row, x) <= 0
            assert not (is_feasible and value(graph, goal, x) < search.bound - 1e-9)
    assert proved > 6


def model_with(goal, *rows):
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = (pyo.Var(bounds=(0.2, 3)) for _ in "xyz")
    m.rows = pyo.ConstraintList()
    for row in rows:
        m.rows.add(row(m.x, m.y, m.z))
    m.cost = pyo.Objective(expr=goal(m.x, m.y, m.z))
    return m


def spent(x, y, z):
    return x + 2 * y + z == 4


CONVEX = {
    "entropy": (lambda x, y, z: 2 * x * log(x) + (4 - y) * log(4 - y) + z * log(z / 3), spent),
    "Gibbs energy": (lambda x, y, z: x * (1 + log(x / (x + y + z))) + y * log(y / z), spent),
    "distances": (lambda x, y, z: sqrt((x - 4) ** 2 + (y - 3) ** 2) + sqrt(1 + z**2), spent),
    "deviation": (lambda x, y, z: sqrt(2 * x * x - x * y + 3 * y * y + z * z) - z / 2, spent),
    "square over a line": (lambda x, y, z: (x - 4) ** 2 / y + x**3 / z**2, spent),
    "queues": (lambda x, y, z: x / (3.5 - x) + 2 * y / (4 - y) - z / (1 + z), spent),
    "likelihood": (lambda x, y, z: log(1 + exp(x - 2 * y)) + log(exp(y) + exp(-z)), spent),
    "production": (lambda x, y, z: z - x**0.3 * y**0.7, spent),
    "least volume": (lambda x, y, z: x + 2 * y + 3 * z, lambda x, y, z: x * y * z >= 2),
    "posynomials": (
        lambda x, y, z: x * y + 2 * y * z + 4 / (x * z),
        lambda x, y, z: x**0.5 + 1 / y <= 2 * y * z,
    ),
}


@pytest.mark.parametrize("name", CONVEX)
def test_one_local_solve_proves_a_textbook_model(name):
    search = searched(model_with(*CONVEX[name]))
    judge = bc.solve(model_with(*CONVEX[name]), "scip", cuts=None, gap=1e-3)
    assert judge.bound - 1e-5 <= search.bound <= judge.objective + 1e-5
    assert search.bound == pytest.approx(search.pool.value, rel=1e-5)
    is_plainly_convex = name not in ("posynomials", "least volume")
    assert seems_convex(program_of(model_with(*CONVEX[name]))) == is_plainly_convex


@pytest.mark.parametrize(
    "goal",
    [
        lambda x, y, z: x * log(y),
        lambda x, y, z: x * log(x / y**2),
        lambda x, y, z: x * log(x * y),
        lambda x, y, z: (x + 2) * log(x),
        lambda x, y, z: x * exp(-x),
        lambda x, y, z: x**2 / y**2,
        lambda x, y, z: -(x**0.6) * y**0.6,
        lambda x, y, z: sqrt(x * x + 3 * x * y + y * y),
        lambda x, y, z: sqrt(x * x - x * y + y * y + 9 * z),
        lambda x, y, z: log(x * x + exp(y)),
    ],
)
def test_a_near_relative_is_not_convex(goal):
    assert not seems_convex(program_of(model_with(goal)))


def test_with_integers_the_bound_is_that_of_their_relaxation():
    relaxed, whole = (model_with(*CONVEX["distances"]) for _ in range(2))
    whole.y.domain = pyo.Integers
    least, best = searched(relaxed).pool.value, bc.solve(whole, "scip", cuts=None).objective
    assert least - 1e-5 <= searched(whole).bound <= best + 1e-5


def test_hull_leaves_a_convex_model_to_the_solver_and_cuts_its_mirror_image():
    def cuts(sign):
        m = model_with(lambda *each: sign * sum(v / (3.5 - v) for v in each), spent)
        return pyo.TransformationFactory("bilincut.hull").apply_to(m).cuts

    assert cuts(1) == 0 < cuts(-1)
