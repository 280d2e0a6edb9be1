"""The graph that is read from Pyomo, judged by Pyomo's own values."""

import math
import pickle
import pickletools

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from pyomo.core.expr import MaxExpression, MinExpression
from pyomo.gdp import Disjunction

import pyomo_bilincut as bc
from pyomo_bilincut.model.intervals import Ranges
from pyomo_bilincut.model.text import text_of
from pyomo_bilincut.modeling.intake.reader import Reader
from pyomo_bilincut.modeling.problem import Problem
from pyomo_bilincut.modeling.writer import ExpressionWriter

UNARY = [pyo.exp, pyo.log, pyo.log10, pyo.sqrt, pyo.sinh, pyo.cosh, pyo.tanh, pyo.sin, pyo.cos]
UNARY += [pyo.tan, pyo.atan, pyo.asin, abs, lambda x: -x]
UNARY += [lambda x, degree=degree: x**degree for degree in (2, 3, -1, -2, 0.5, -1.5)]
BINARY = [lambda x, y: x + y, lambda x, y: x * y, lambda x, y: x / y, lambda x, y: x**y]
BINARY += [
    lambda x, y: x - 2 * y,
    lambda *pair: MaxExpression(pair),
    lambda *pair: MinExpression(pair),
]
quarters = st.integers(-12, 12).map(lambda k: k / 4)
triples = st.lists(quarters, min_size=3, max_size=3).map(sorted)
functions = st.sampled_from(UNARY)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(triples, triples, functions, functions, st.sampled_from(BINARY))
def test_value_range_text_and_way_back_agree_with_pyomo(xs, ys, inner, outer, operation):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=xs[1])
    m.y = pyo.Var(initialize=ys[1])
    m.goal = pyo.Objective(expr=outer(operation(inner(m.x), m.y)))
    try:
        float(inner(xs[1]))
        exact = float(m.goal.expr())
    except (ArithmeticError, ValueError, TypeError):
        exact = math.nan
    assume(abs(exact) < 1e6)
    reader, close = Reader(), pytest.approx(exact, rel=1e-7, abs=1e-9)
    reader.number_of(m.x), reader.number_of(m.y)
    root, graph = reader.node(m.goal, m.goal.expr), reader.graph.graph()
    try:
        assert graph.value(root, [xs[1], ys[1]]) == close
    except ValueError:  # Pyomo went through a complex number.
        assume(False)
    assert pyo.value(ExpressionWriter(graph, [m.x, m.y].__getitem__)(root)) == close
    assert eval(text_of(graph, root, "xy"), vars(math) | {"x": xs[1], "y": ys[1]}) == close

    tree = Ranges(graph, [tuple(xs[::2]), tuple(ys[::2])]).occurrences(root)
    (y,) = (part for part in tree if graph[part.node] == ("variable", (), 1))
    *_, (_, given_y) = y.path((ys[1], ys[1]))
    for low, high in tree[-1].span, given_y:
        assert low - 1e-9 * abs(exact) <= exact <= high + 1e-9 * abs(exact)


def _grown(parts):
    pairs = st.tuples(parts, parts)
    return st.one_of(
        pairs.map(lambda p: lambda m: p[0](m) + p[1](m)),
        pairs.map(lambda p: lambda m: p[0](m) - p[1](m)),
        pairs.map(lambda p: lambda m: p[0](m) * p[1](m)),
        parts.map(lambda p: lambda m: p(m) ** 2),
        parts.map(lambda p: lambda m: p(m) / m.price),
    )


leaves = st.sampled_from(["x", "y", "z", "held", "price", "named"])
leaves = leaves.map(lambda name: lambda m: m.component(name)) | quarters.map(lambda k: lambda m: k)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.recursive(leaves, _grown, max_leaves=7), triples)
def test_a_polynomial_is_read_with_its_value_and_degree(build, levels):
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = (pyo.Var(initialize=level) for level in levels)
    m.held, m.price = pyo.Var(), pyo.Param(initialize=2.5, mutable=True)
    m.held.fix(-3)
    m.named = pyo.Expression(expr=m.x - m.held * m.y)
    m.goal = pyo.Objective(expr=build(m))
    model = (problem := Problem(m)).model
    point = np.array([variable.value for variable in problem.variables])
    assert model.objective_at(point) == pytest.approx(pyo.value(m.goal), abs=1e-9)
    assert model.is_quadratic or m.goal.polynomial_degree() > 2


def plant(names="xy"):
    m = pyo.ConcreteModel()
    m.site = pyo.Block(["north", "a,b"])
    for site in m.site.values():
        site.add_component(names[0], pyo.Var([1, 2.0], ["c"], bounds=(1, 4)))
    m.add_component(names[1], y := pyo.Var(bounds=(1, 2)))
    x = [each for site in m.site.values() for each in site.component(names[0]).values()]
    m.price = pyo.Param(initialize=3, mutable=True)
    m.choice = Disjunction(expr=[[pyo.exp(x[0]) <= 9 * y], [x[1] * x[2] >= m.price]])
    m.cost = pyo.Objective(expr=sum(x) + pyo.sin(y))
    return m


def test_a_model_holds_nothing_of_pyomo_and_keeps_names_and_places():
    problem = Problem(plant())
    for model in problem.model, problem.statement.extraction.model:
        texts = [text for _, text, _ in pickletools.genops(pickle.dumps(model))]
        assert not any(str(text).startswith("pyomo.") for text in texts)
    names = [variable.name for variable in problem.variables]
    assert problem.program.variable_names[: len(names)] == names
    places = dict(zip(names, problem.model.places, strict=True))
    assert places["site['a,b'].x[2.0,c]"] == ("site['a,b']", ("a,b", (2.0, "c")))
    assert places["y"] == ("", ())


def test_the_digest_follows_the_numbers_and_not_the_names():
    m = plant()
    before = Problem(m).model.digest()
    assert Problem(plant("uv")).model.digest() == before
    m.price = 4
    assert Problem(m).model.digest() != before
    m.price, m.cost.expr = 3, m.cost.expr + pyo.cos(m.y)
    assert Problem(m).model.digest() != before


@pytest.mark.parametrize("solver", ["gurobi", "scip"])
@pytest.mark.parametrize("function", [pyo.atan, pyo.asin, pyo.acos, pyo.asinh, pyo.atanh])
def test_our_search_solves_a_model_with_a_function_that_the_solver_lacks(function, solver):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-0.9, 0.9))
    m.cost = pyo.Objective(expr=MaxExpression((function(m.x), -0.3)) - 1.1 * m.x - m.x**2)
    values = [
        max(function(x), -0.3) - 1.1 * x - x**2 for x in np.linspace(-0.9, 0.9, 2001).tolist()
    ]
    result = bc.solve(m, solver)
    assert (result.status, result.bound_by) == ("optimal", "bilincut")
    assert result.bound <= min(values) + 1e-7 and result.objective == pytest.approx(
        min(values), abs=1e-3
    )
    with pytest.raises(bc.BilincutError, match="cannot be passed"):
        bc.solve(m, solver, cuts=None)
