"""Ranges and lines of each function, judged by Python's own arithmetic on a grid."""

import math

import numpy as np
import pytest

from pyomo_bilincut.core.functions import CURVES, Links, power_kind

NAMED = [kind for kind in CURVES if "power" not in kind and kind != "root"]
EXPONENTS = [-3, -2, -1, -0.5, 0.3, 0.5, 1.5, 3, 4, 5]
ENDS = [-math.inf, -1e6, -30, -2, -1, -0.3, 0, 1e-6, 0.2, 1, 1.7, 40, 1e6, math.inf]
SPANS = [(low, high) for low in ENDS for high in ENDS if low < high]


def exact(function, x):
    try:
        if isinstance(function, str):
            return abs(x) if function == "abs" else getattr(math, function)(x)
        return math.pow(x, function)
    except (ValueError, OverflowError):
        return math.nan


def case(function, spans=SPANS):
    """One link for each range, with its bounds, and some arguments and values in each."""
    count, is_named = len(spans), isinstance(function, str)
    links = Links(
        (function if is_named else power_kind(function),) * count,
        np.full(count, 1.0 if is_named else function, float),
        np.arange(count),
        count + np.arange(count),
    )
    lower, upper = np.array(spans, float).T
    grid = np.concatenate([np.linspace(-3, 3, 61), np.clip(ENDS, -1e7, 1e7), [-1e-4, 1e-4]])
    x = np.clip(grid[:, None], lower, upper)
    y = np.array([[exact(function, at) for at in line] for line in x.tolist()])
    free = np.full(count, np.inf)
    return links, np.append(lower, -free), np.append(upper, free), x, y


@pytest.mark.parametrize("function", NAMED + EXPONENTS)
def test_ranges_keep_every_point_both_ways(function):
    links, lower, upper, x, y = case(function)
    least, most = links.images(lower, upper)
    margin = 1e-14 * np.abs(y)
    assert not ((y + margin < least) | (y - margin > most)).any()
    for at, value in zip(x, y, strict=True):
        defined = np.isfinite(value)
        for below, above in ((0, 0), (0, np.inf), (np.inf, 0), (0.5, 0.5)):
            lower[links.results] = np.where(defined, value - below, -np.inf)
            upper[links.results] = np.where(defined, value + above, np.inf)
            first, last = links.preimages(lower, upper)
            margin = 1e-10 * np.abs(at)
            assert ((first <= at + margin) & (at - margin <= last))[defined].all()


@pytest.mark.parametrize("function", NAMED + EXPONENTS)
def test_no_line_cuts_the_curve(function):
    links, lower, upper, x, y = case(function)
    for sign in (1.0, -1.0):
        for share in (0, 0.1, 0.5, 0.9, 1):
            lines = links.lines(lower, upper, links.spread(lower, upper, share), sign)
            with np.errstate(all="ignore"):
                for point in np.hstack([x, y]):
                    slack = lines.activity(point) - lines.lower
                    assert not (slack < -1e-13 * lines.magnitude(np.abs(point))).any()


@pytest.mark.parametrize(
    ("function", "span", "at", "below", "above"),
    [
        (0.5, (0, 4), 1, 0.5, 1),
        ("exp", (0, 1), 0.5, math.exp(0.5), (1 + math.e) / 2),
        ("abs", (-1, 3), -0.5, 0.5, 1.25),
        (-1, (-2, -1), -1.5, -0.75, -2 / 3),
        # The tangent from (-1, -1) touches at 1/2, and the secant is above.
        (3, (-1, 2), 0, -0.25, 2),
    ],
)
def test_the_lines_are_the_envelopes(function, span, at, below, above):
    links, lower, upper, _, _ = case(function, [span])
    for sign, height in ((1.0, below), (-1.0, above)):
        line = links.lines(lower, upper, np.array([at], float), sign)
        assert line.activity(np.array([at, height])) == pytest.approx(line.lower, abs=1e-8)


def test_a_bound_on_the_result_picks_the_branch():
    links, lower, upper, _, _ = case(4, [(-1, 5)])
    lower[1], upper[1] = 16, 81
    assert links.preimages(lower, upper).ravel() == pytest.approx([2, 3])
