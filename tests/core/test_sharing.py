"""Properties of the rule that shares work. None of them rests on its weights."""

import math

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from pyomo_bilincut.core.sharing import Standing, Track, next_engine

SIZES = st.floats(1e-6, 1e6)
GAPS = st.one_of(SIZES, st.sampled_from([0.0, math.inf]))
# A gap, and the one promised.
OUTLOOKS = st.tuples(GAPS, st.floats(1e-3, 1)).map(lambda pair: (pair[0], pair[0] * pair[1]))
quick = settings(derandomize=True, deadline=None, max_examples=25)


def turns(outlooks, count=300):
    works = [0.0] * len(outlooks)
    for _ in range(count):
        works[next_engine({at: Standing(works[at], *o) for at, o in enumerate(outlooks)})] += 1
    return works


def race(*gaps_by_work, turn=0.1):
    """The share of each engine, whose gap is a function of its own work."""
    tracks, spent = [Track()] * len(gaps_by_work), 0.0
    while spent < 30:
        standings = [track.standing(lambda bound: -bound, spent) for track in tracks]
        at, spent = next_engine(dict(enumerate(standings))), spent + turn
        tracks[at] = tracks[at].after(turn, -gaps_by_work[at](tracks[at].work + turn))
    return [track.work / spent for track in tracks]


@quick
@given(st.lists(OUTLOOKS, min_size=2, max_size=3))
def test_nobody_starves(outlooks):
    assert min(turns(outlooks)) > 0.01 * 300


@quick
@given(st.lists(OUTLOOKS, min_size=2, max_size=4))
def test_a_better_promise_never_gets_less(outlooks):
    works = turns(sorted(outlooks, key=lambda outlook: outlook[1]))
    assert works == sorted(works, reverse=True)


@quick
@given(SIZES, OUTLOOKS)
def test_a_tie_goes_to_the_first(work, outlook):
    same = Standing(work, *outlook)
    assert next_engine({"solver": same, "tree": same}) == "solver"
    assert next_engine({"tree": same, "solver": same}) == "tree"


@quick
@given(SIZES, OUTLOOKS, OUTLOOKS)
def test_one_that_has_not_worked_goes_next(work, old, new):
    assert next_engine({"old": Standing(work, *old), "new": Standing(0.0, *new)}) == "new"


@quick
@given(st.lists(OUTLOOKS, min_size=2, max_size=3), st.integers(-40, 40))
def test_the_objectives_unit_does_not_matter(outlooks, power):
    scaled = [(gap * 2.0**power, promised * 2.0**power) for gap, promised in outlooks]
    assert turns(scaled, 100) == turns(outlooks, 100)


def test_the_engine_that_gains_gets_the_most():
    stuck, gaining = race(lambda work: 0.3, lambda work: 0.5 / (1 + work))
    assert gaining > 2 * stuck


def test_one_that_starts_late_is_still_found():
    early, late = race(lambda work: 0.1, lambda work: min(0.5, 0.5 * (work / 0.5) ** -2))
    assert late > early


def test_equals_that_stand_still_get_equal_shares():
    assert race(*[lambda work: 0.3] * 3) == pytest.approx([1 / 3] * 3, abs=0.05)


@quick
@example([(1.0, 0.0), (1.0, 1.0)], 1.0)
@given(st.lists(st.tuples(st.one_of(SIZES, st.just(0.0)), GAPS), max_size=6), st.floats(0, 1e6))
def test_a_promise_is_between_nothing_and_the_gap(history, more_work):
    """Whatever the history: a bound may be missing, stand still, or be withdrawn."""
    track = Track()
    for work, gap in history:
        track = track.after(work, -gap)
    standing = track.standing(lambda bound: -bound, more_work)
    assert 0 <= standing.promised_gap <= standing.gap == -track.figure


@pytest.mark.parametrize(("earlier", "promised"), [(0.2, 0.2), (0.4, 0.1), (0.8, 0.05)])
def test_a_gap_is_taken_to_fall_as_it_did_in_the_last_doubling(earlier, promised):
    track = Track().after(1.0, -earlier).after(1.0, -0.2)
    assert track.standing(lambda bound: -bound, 2.0) == pytest.approx((2.0, 0.2, promised))
