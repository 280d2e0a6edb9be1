"""Random expressions, judged by the graph's own values and their finite differences."""

import math

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from pyomo_bilincut.model.derivatives import Jacobian
from pyomo_bilincut.model.graph import EVALUATION_ERRORS, GraphBuilder
from pyomo_bilincut.model.model import GraphRow, Model
from pyomo_bilincut.model.nonlinear import has_derivatives, nonlinear_program
from tests.programs import make_program

SIZE, STEP = 3, 1e-5
UNARY = ["negation", "exp", "log", "sqrt", "abs", "sin", "cos", "atan", "tanh", "cosh", "asin"]
BINARY = ["sum", "sum", "product", "product", "quotient", "power", "max", "min"]
EXPONENTS = [-2, -1, -0.5, 0, 0.6, 1, 1.5, 2, 3]


def model_of(graph, root):
    """The row `x0*x1 + x2`, and the expression as another row and as the objective to maximise."""
    program = make_program([-2] * SIZE, [2] * SIZE, [(0, 1)], [[0, 0, 1, 1]], [0], [9], [0] * 4)
    return Model(program, graph.graph(), [GraphRow("", root, 0, 0)], root, "goal", maximize=True)


def drawn(random):
    """A graph whose operations take any earlier nodes, so that parts are shared."""
    graph = GraphBuilder()
    nodes = [graph.variable(index) for index in range(SIZE)]
    for _ in range(random.integers(1, 7)):
        last, kind = nodes[-1 - random.integers(2)], str(random.choice(UNARY + 2 * BINARY))
        number = random.choice(EXPONENTS) if kind == "power" else random.normal()
        other = graph.constant(number) if random.random() < 0.5 else int(random.choice(nodes))
        arguments = (
            [last] if kind in UNARY else [last, other][:: 1 if random.random() < 0.7 else -1]
        )
        nodes.append(graph.apply(kind, *arguments))
    return graph, nodes[-1]


def value(graph, root, point):
    try:
        return graph.value(root, point)
    except EVALUATION_ERRORS:
        return math.nan


def differences(function, point, step=STEP):
    steps = step * np.eye(SIZE)
    return np.array([function(point + each) - function(point - each) for each in steps]) / (
        2 * step
    )


@settings(max_examples=300, deadline=None, derandomize=True)
@given(st.integers(0, 2**32))
def test_values_and_derivatives_match_the_graph(seed):
    random = np.random.default_rng(seed)
    (graph, root), point = drawn(random), random.uniform(0.1, 0.9, SIZE)
    slopes = differences(lambda x: value(graph, root, x), point)
    wider = differences(lambda x: value(graph, root, x), point, 10 * STEP)
    assume(abs(slopes).max() < 1e3 and np.allclose(slopes, wider, rtol=1e-4))
    program = nonlinear_program(model_of(graph, root))
    rows, terms, at = program.rows, program.terms, program.terms.at(point)
    assume(np.isfinite(at.values).all())

    assert program.objective_at(point) == pytest.approx(-value(graph, root, point), abs=1e-9)
    assert rows.activity(at.values)[1] - rows.lower[1] == pytest.approx(
        -program.objective_at(point)
    )
    jacobian, dense = Jacobian(terms, rows.row_of_entry, rows.columns), np.zeros((2, SIZE))
    dense[jacobian.rows, jacobian.variables] = jacobian.values(rows.values, at.slopes)
    assert dense == pytest.approx(np.array([[point[1], point[0], 1], slopes]), rel=1e-4, abs=1e-6)

    weights = program.cost + rows.combined(np.array([0.7, 3.0]), terms.count)
    hessian = np.zeros((SIZE, SIZE))
    hessian[terms.hessian_plan[:2]] = at.hessian(weights)
    expected = differences(lambda x: terms.at(x).gradient(weights), point)
    assert hessian == pytest.approx(np.tril(expected), rel=1e-3, abs=1e-4)


def test_a_shared_part_is_one_term_however_often_it_is_used():
    graph = GraphBuilder()
    node = graph.variable(0)
    for _ in range(200):
        node = graph.apply("sum", graph.apply("sin", node), graph.apply("negation", node), node)
    terms = nonlinear_program(model_of(graph, node)).terms
    assert terms.count < 500 and terms.hessian_cost < 500


def test_an_opaque_node_has_no_derivative():
    graph = GraphBuilder()
    own = graph.apply("exp", graph.variable(0))
    opaque = graph.apply("external", own)
    assert has_derivatives(model_of(graph, own)) and not has_derivatives(model_of(graph, opaque))
