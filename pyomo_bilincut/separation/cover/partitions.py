"""The search for the partition whose lifted cover cut is deepest at a point.

Only covers of one term, the pivot, need a look. Moving any other term from the cover to the terms
fixed at 1 keeps `Delta` and `a_i0`, and its `gamma` is at most its term in the cover. So a choice
is a set of terms that are on, and a pivot among them that is larger than their excess `Delta`.
"""

import numpy as np
from numba.extending import register_jitable

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.kernels.compiling import OPTIONS, Record, inner, kernel
from pyomo_bilincut.theory import formulas
from pyomo_bilincut.theory.formulas import AT_ONE, AT_ZERO, COVER_RHS, IN_COVER

for _formula in formulas.COMPILABLE:
    register_jitable(**OPTIONS)(_formula)

# Up to here all 2^k sets take under a millisecond.
MAX_EXHAUSTIVE_TERMS = 11
# The local search moves only this many terms: those that the point leaves most in doubt.
MAX_MOVING_TERMS = 40
# Long rows get fewer restarts, so that no row holds up the loop.
RESTARTS, TERMS_OVER_ALL_RESTARTS = 12, 6000
MAX_PASSES = 6
# `l+` grows without limit as `Delta` nears 0 or the pivot. Past this, times the row's largest
# coefficient, the cut's entries span too many digits to be safe.
MAX_SLOPE = 1e5
# Below any score of a true partition.
NO_COVER = -1e9

WORKSPACE = np.dtype(
    [
        ("pieces", np.float64, (formulas.MAX_PIECES, formulas.PIECE_SIZE)),
        ("moving", np.int64, MAX_MOVING_TERMS),
        ("random", np.uint64),
        ("largest", np.float64),
        ("demand", np.float64),
    ]
)
# The search's state for each term, and the tangent `constant + on_x*x + on_y*y` of its best cut.
SEARCHED_TERM = np.dtype(
    [(name, np.float64) for name in ("a", "x", "y", "doubt", "constant", "on_x", "on_y")]
    + [(name, np.int64) for name in ("on", "place")]
)
BEST = np.dtype([(name, np.float64) for name in ("depth", "excess", "pivot")])


@inner
def _uniform(space: Record) -> float:
    """A linear congruential generator (Knuth's MMIX constants), with one stream for each row."""
    space.random = space.random * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return (space.random >> np.uint64(11)) / 2.0**53


@inner
def _excess(space: Record, terms: Record) -> float:
    excess = -space.demand
    for index in range(len(terms)):
        excess += terms[index].a * terms[index].on
    return excess


@inner
def _score(space: Record, terms: Record, pivot: int, excess: float, best: Record) -> float:
    """The cut's violation, or how far the choice is from a cover. The deepest is kept."""
    size = terms[pivot].a
    if not 0 < excess < size:
        return NO_COVER - abs(excess - size / 2)
    up = formulas.upward_slope(excess, size)
    if up * space.largest > MAX_SLOPE:
        return NO_COVER - size / 2
    # The first pass finds the violation, the second the depth, and the third writes the cut.
    violation, squares = COVER_RHS, 0.0
    for stage in range(3):
        for index in range(len(terms)):
            term = terms[index]
            if stage == 0 and term.x == term.on and term.y == term.on:
                continue
            place = IN_COVER if index == pivot else AT_ONE if term.on else AT_ZERO
            count = formulas.write_term(space.pieces, term.a, place, excess, size, up)
            if stage == 0:
                violation -= formulas.term_value(space.pieces, count, term.x, term.y)
                continue
            constant, on_x, on_y = formulas.term_tangent(space.pieces, count, term.x, term.y)
            squares += on_x * on_x + on_y * on_y
            if stage == 2:
                term.place, term.constant, term.on_x, term.on_y = place, constant, on_x, on_y
        if stage == 1:
            if violation <= best.depth * np.sqrt(squares):
                break
            best.depth, best.excess, best.pivot = violation / np.sqrt(squares), excess, size
        if violation <= 0:
            break
    return violation


@inner
def _try_all(space: Record, terms: Record, best: Record) -> None:
    for chosen in range(1, 1 << len(terms)):
        for index in range(len(terms)):
            terms[index].on = (chosen >> index) & 1
        excess = _excess(space, terms)
        for pivot in range(len(terms) if excess > 0 else 0):
            if terms[pivot].on and terms[pivot].a > excess:
                _score(space, terms, pivot, excess, best)


@inner
def _choose_moving_terms(space: Record, terms: Record) -> int:
    for index in range(len(terms)):
        term = terms[index]
        share = min(term.x, term.y)
        term.doubt = min(share, 1.0 - share) + 0.01 * _uniform(space)
    count = min(len(terms), MAX_MOVING_TERMS)
    for rank in range(count):
        chosen = 0
        for index in range(len(terms)):
            if terms[index].doubt > terms[chosen].doubt:
                chosen = index
        space.moving[rank], terms[chosen].doubt = chosen, -1.0
    return count


@inner
def _search_locally(space: Record, terms: Record, best: Record) -> None:
    count = _choose_moving_terms(space, terms)
    for restart in range(max(min(RESTARTS, TERMS_OVER_ALL_RESTARTS // len(terms)), 1)):
        pivot = space.moving[restart % count]
        for index in range(len(terms)):
            term = terms[index]
            share = min(term.x, term.y) if term.a > 0 else term.x + term.y - 1.0
            term.on = share > _uniform(space)
        terms[pivot].on = 1
        score = _score(space, terms, pivot, _excess(space, terms), best)
        for _ in range(MAX_PASSES):
            before = score
            # A move switches one term, or makes it the pivot and leaves the old one on or off.
            for move in range(3 * count):
                index, kind = space.moving[move // 3], move % 3
                term = terms[index]
                if index == pivot or (kind and term.a <= 0):
                    continue
                was_on, new_pivot = term.on, index if kind else pivot
                term.on, terms[pivot].on = 1 if kind else 1 - was_on, kind != 2
                new_score = _score(space, terms, new_pivot, _excess(space, terms), best)
                if new_score > score:
                    score, pivot = new_score, new_pivot
                else:
                    term.on, terms[pivot].on = was_on, 1
            if score == before:
                break


@kernel
def search_covers(
    batch: Ints,
    workspace: Record,
    starts: Ints,
    all_terms: Record,
    demand: Floats,
    seeds: Ints,
    best: Record,
) -> None:
    """Raise each row's `best.depth` if a deeper cut is found, and write that cut to its terms."""
    space = workspace[0]
    for row in batch:
        terms = all_terms[starts[row] : starts[row + 1]]
        space.demand, space.random, space.largest = demand[row], seeds[row], 0.0
        for index in range(len(terms)):
            space.largest = max(space.largest, abs(terms[index].a))
        if len(terms) <= MAX_EXHAUSTIVE_TERMS:
            _try_all(space, terms, best[row])
        else:
            _search_locally(space, terms, best[row])
