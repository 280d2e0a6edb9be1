"""Brute force and random rows for the theory tests. Nothing here comes from the package."""

import itertools

import numpy as np
from hypothesis import settings
from hypothesis import strategies as st


def examples(count):
    return settings(derandomize=True, deadline=None, max_examples=count)


# Multiples of a power of two, so that sums are exact and ties are ties.
sizes = st.integers(1, 96).map(lambda n: n / 16)
surpluses = st.one_of(st.just(0.0), st.sampled_from([2.0**-10, 2.0**-20, 2.0**-30]), sizes)


@st.composite
def minimal_covers(draw, max_size=4):
    """Coefficients, right-hand side and Delta. Terms often equal Delta, or nearly."""
    excess = draw(sizes)
    a = [excess + surplus for surplus in draw(st.lists(surpluses, min_size=1, max_size=max_size))]
    if a == [excess]:
        a = [excess + 2.0**-20]
    return a, sum(a) - excess, excess


def feasible_products(a, rhs, rng):
    """Products that satisfy the row: every corner, every edge crossing, and some others."""
    a = np.array(a)
    corners = np.array(list(itertools.product([0.0, 1.0], repeat=len(a))))
    inner = rng.random((200, len(a))) ** 0.2
    found = [points[points @ a >= rhs] for points in (corners, inner)]
    for i in np.flatnonzero(a):
        points = corners[corners[:, i] == 0]
        points[:, i] = (rhs - points @ a) / a[i]
        found.append(points[(points[:, i] > 0) & (points[:, i] < 1)])
    return np.concatenate(found)


def feasible_points(a, rhs, rng):
    """Those products, each split into x and y in several ways."""
    products = feasible_products(a, rhs, rng)
    shape = products.shape
    shares = [0.0, 0.5, 1.0, rng.random(shape), rng.integers(0, 2, shape)]
    x = np.concatenate([products**share for share in shares])
    return x, np.concatenate([products ** (1 - share) for share in shares])


def term_values(pieces, x, y):
    basis = np.array([np.ones_like(x), x, y, np.minimum(x, y), np.sqrt(x * y)])
    return (pieces @ basis).min(axis=0)


def surplus(inequality, x, y):
    """Left less right side at each point."""
    terms = enumerate(inequality.terms)
    return sum(term_values(pieces, x[:, i], y[:, i]) for i, pieces in terms) - inequality.rhs
