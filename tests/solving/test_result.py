import pytest

from pyomo_bilincut import Comparison, Result


def result(status, objective=None, bound=None, seconds=1.0):
    return Result(status, objective, bound, seconds, 0, "scip")


@pytest.mark.parametrize(
    ("one", "other", "maximize", "contradict"),
    [
        (result("optimal", 5, 5), result("optimal", 5.0001, 5.0001), False, False),
        (result("optimal", 5, 5), result("optimal", 6, 6), False, True),
        (result("time_limit", 7, 3), result("optimal", 5, 5), False, False),
        (result("time_limit", 3, 7), result("optimal", 5, 5), True, False),
        (result("time_limit", 3, 4), result("optimal", 5, 5), True, True),
        (result("infeasible"), result("time_limit", 7, 3), False, True),
        (result("infeasible"), result("time_limit", None, 3), False, False),
        (result("unbounded"), result("optimal", 5, 5), False, True),
    ],
)
def test_a_contradiction_is_seen_from_either_side(one, other, maximize, contradict):
    for pair in ((one, other), (other, one)):
        assert ("CONTRADICTION" in str(Comparison(*pair, maximize))) == contradict


def test_a_rounded_zero_prints_as_0():
    cells = result("optimal", -8e-14, -0.0).cells()
    assert (cells["objective"], cells["bound"]) == ("0", "0")
    assert "objective 4e-08," in str(result("optimal", 4e-8, 4e-8))


def test_gap_and_speedup():
    slow, fast = result("time_limit", 10, 8, seconds=6), result("optimal", 0, 0, seconds=2)
    assert (slow.gap, fast.gap, result("error").gap) == (0.2, 0, None)
    assert Comparison(slow, fast).speedup == 3
