import math

import pytest

from pyomo_bilincut.study.measures import performance_ratios, share_within, shifted_geometric_mean


def test_shifted_geometric_mean():
    assert shifted_geometric_mean([0, 3]) == pytest.approx(1)
    assert shifted_geometric_mean([0, 30], shift=10) == pytest.approx(10)
    assert shifted_geometric_mean([1e200] * 5) == pytest.approx(1e200)


def test_a_profile_counts_unsolved_runs_against_everyone():
    ratios = performance_ratios({"a": [1, 6, None, 0], "b": [2, None, None, 0]})
    assert ratios == {"a": [1, 1, math.inf, 1], "b": [2, math.inf, math.inf, 1]}
    assert [share_within(ratios["b"], factor) for factor in (1, 2, 1e9)] == [0.25, 0.5, 0.5]
