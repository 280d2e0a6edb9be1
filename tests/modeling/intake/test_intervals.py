import math

import pyomo.environ as pyo
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from pyomo_bilincut.modeling.intake.intervals import parts_of

UNARY = [pyo.exp, pyo.log, pyo.sqrt, pyo.sinh, pyo.cosh, pyo.tanh, pyo.sin, abs, lambda x: -x]
UNARY += [lambda x, degree=degree: x**degree for degree in (2, 3, -1, -2, 0.5, -1.5)]
BINARY = [lambda x, y: x + y, lambda x, y: x * y, lambda x, y: x / y, lambda x, y: x**y]
triples = st.lists(st.integers(-12, 12).map(lambda k: k / 4), min_size=3, max_size=3).map(sorted)
functions = st.sampled_from(UNARY)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(triples, triples, functions, functions, st.sampled_from(BINARY))
def test_a_range_holds_every_value(xs, ys, inner, outer, operation):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(xs[0], xs[2]), initialize=xs[1])
    m.y = pyo.Var(bounds=(ys[0], ys[2]), initialize=ys[1])
    try:
        first = float(inner(xs[1]))
        exact = float(outer(float(operation(first, ys[1]))))
    except (ArithmeticError, ValueError, TypeError):
        exact = math.nan
    assume(math.isfinite(exact))
    parts = parts_of(outer(operation(inner(m.x), m.y)), lambda variable: variable.bounds)
    (y,) = (part for part in parts if part.node is m.y)
    *_, (_, given_y) = y.path((ys[1], ys[1]))
    for low, high in parts[-1].span, given_y:
        assert low - 1e-9 * abs(exact) <= exact <= high + 1e-9 * abs(exact)
