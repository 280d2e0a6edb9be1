"""No planted point is cut off, and no bound passes one, whatever the shapes and the scale."""

import pytest

from tests.scaled.algebraic import faults, planted_model


@pytest.mark.parametrize(
    ("options", "seeds"),
    [
        ({}, range(6)),
        ({"wide": True}, range(8, 14)),
        ({"disjunctive": True}, range(2)),
        ({"disjunctive": True, "wide": True}, range(2, 4)),
    ],
    ids=["plain", "wide", "disjunctive", "disjunctive and wide"],
)
def test_planted_points_stay(options, seeds):
    results = {seed: faults(planted_model(seed, **options)) for seed in seeds}
    assert {seed: found for seed, (found, _) in results.items() if found} == {}
    assert any(cuts for _, cuts in results.values())
