import math

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_bilincut import BilincutError, theory

CUT = theory.lifted_cover_inequality([9, 25, 4, -4, -10, 12], 37, theory.Partition([0, 1], [3, 5]))


def test_the_text_is_mathematics_that_means_the_same():
    left, right = str(CUT).split(" >= ")
    for x, y in np.random.default_rng(0).random((20, 2, 6)):
        written = eval(left, {"x": x, "y": y, "sqrt": math.sqrt}) - float(right)
        assert written == pytest.approx(CUT.value(x, y) - CUT.rhs, abs=1e-4)


def test_a_cut_prints_in_the_names_given():
    m = pyo.ConcreteModel()
    m.size = pyo.Var(["a"])
    m.use = pyo.Var()
    cut = theory.lifted_cover_inequality([9, -4], 0, theory.Partition([0], [1]))
    text = cut.format([("p", "q"), (m.size["a"], m.use)])
    assert text == "3*sqrt(p*q) + min(4 - 2*size[a] - 2*use, 2) >= 2"


def test_a_point_just_outside_the_box_counts_as_on_it():
    assert CUT.value([-1e-9] * 6, [1 + 1e-9] * 6) == CUT.value([0] * 6, [1] * 6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: CUT.value([1], [1]), "6 numbers"),
        (lambda: CUT.value([2] * 6, [1] * 6), "unit box"),
        (lambda: CUT.value([math.nan] * 6, [1] * 6), "finite"),
        (lambda: CUT.format([("a", "b")]), "6 pairs"),
    ],
)
def test_bad_points_and_names_are_refused(call, message):
    with pytest.raises(BilincutError, match=message):
        call()
