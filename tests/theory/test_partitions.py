import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyomo_bilincut import BilincutError
from pyomo_bilincut.theory.partitions import (
    Partition,
    cover_excess,
    has_minimal_cover,
    is_minimal_cover,
    minimal_cover_partitions,
)


def all_partitions(size):
    for places in itertools.product("01I", repeat=size):
        yield Partition(*([i for i in range(size) if places[i] == place] for place in "I1"))


def meets_definition(a, d, partition):
    cover = [a[i] for i in partition.cover]
    d -= sum(a[i] for i in partition.at_one)
    proper = (s for size in range(len(cover)) for s in itertools.combinations(cover, size))
    return bool(cover) and min(cover) > 0 and 0 < d < sum(cover) and max(map(sum, proper)) <= d


@settings(derandomize=True, deadline=None, max_examples=400)
@given(st.lists(st.integers(-9, 5), max_size=5), st.integers(-15, 10), st.sampled_from([1, 10]))
def test_the_test_the_list_and_theorem_2_agree_with_the_definition(a, d, divisor):
    expected = {p for p in all_partitions(len(a)) if meets_definition(a, d, p)}
    row = [value / divisor for value in a], d / divisor
    listed = list(minimal_cover_partitions(*row))
    assert len(listed) == len(expected)
    assert set(listed) == expected
    assert {p for p in all_partitions(len(a)) if is_minimal_cover(*row, p)} == expected
    assert has_minimal_cover(*row) == bool(expected)


def test_rows_whose_negative_terms_dwarf_the_positive_one():
    rng = np.random.default_rng(0)
    for _ in range(20):
        sizes = rng.integers(2, 40, 6)
        sums = {sum(s) for n in range(7) for s in itertools.combinations(sizes, n)}
        for total in range(sizes.sum() + 2):
            assert has_minimal_cover([1, *-sizes], 0.5 - total) == (total in sums)


def test_the_nearly_packing_row_of_the_paper_has_no_cover():
    assert not has_minimal_cover([1, -100], -98)
    assert has_minimal_cover([1, -100], -99.5)


def test_rows_of_a_thousand_terms():
    rng = np.random.default_rng(1)
    sizes = rng.uniform(0.5, 1, 1000)
    assert has_minimal_cover(sizes, 300, search_limit=None)
    assert not has_minimal_cover(-sizes, -300)
    assert not has_minimal_cover(sizes, 1000)
    assert has_minimal_cover([1e-3, *-sizes], -300, search_limit=None)
    assert not has_minimal_cover([0.5, *(-2.0 * rng.integers(1, 1000, 999))], -5001)
    assert is_minimal_cover(sizes, 300, next(minimal_cover_partitions(sizes, 300)))


def test_a_search_cut_short_never_claims_that_there_is_no_cover():
    row = [0.5, -7, -11, -13, -17], -21.75
    assert not has_minimal_cover(*row, search_limit=None)
    assert has_minimal_cover(*row, search_limit=1)


def test_the_whole_row_is_the_default_cover():
    assert is_minimal_cover([2, 2], 3)
    assert not is_minimal_cover([0.1, 0.2], 0.3)


@pytest.mark.parametrize(
    ("partition", "message"),
    [
        (Partition([]), "empty"),
        (Partition([0, 3]), "not positive"),
        (Partition([0], [1, 2]), "already reach"),
        (Partition([0]), "do not exceed"),
        (Partition([0, 1, 2]), "without its smallest"),
        (Partition([4]), "names term 4"),
        (Partition([-1]), "names term -1"),
    ],
)
def test_the_broken_condition_is_named(partition, message):
    with pytest.raises(BilincutError, match=message):
        cover_excess([2, 3, 4, -1], 4, partition)


@pytest.mark.parametrize("row", [([np.nan], 1), ([1], np.inf), (["a"], 1), (3, 1), ([1], None)])
@pytest.mark.parametrize("call", [has_minimal_cover, is_minimal_cover, minimal_cover_partitions])
def test_rows_that_are_not_numbers_are_refused(call, row):
    with pytest.raises(BilincutError, match="numbers"):
        call(*row)


@pytest.mark.parametrize("arguments", [([0], [0]), ([0, 0],), ([0.5],), (1,)])
def test_malformed_partitions_are_refused(arguments):
    with pytest.raises(BilincutError, match=r"twice|indices"):
        Partition(*arguments)
