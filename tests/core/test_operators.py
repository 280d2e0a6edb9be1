"""Ranges and lines of each function, judged by Python's own arithmetic on a grid."""

import math

import numpy as np
import pytest
from scipy.spatial import ConvexHull

from pyomo_bilincut.core.operators import OPERATORS, power_kind
from pyomo_bilincut.core.univariate import UnivariateConstraints

NAMED = [kind for kind in OPERATORS if "power" not in kind and kind != "root"]
EXPONENTS = [-3, -2, -1, -0.5, 0.3, 0.5, 1.5, 3, 4, 5]
ENDS = [
    -math.inf,
    -1e6,
    -30,
    -7,
    -2,
    -1,
    -0.3,
    0,
    1e-6,
    0.2,
    1,
    math.pi / 2,
    1.7,
    4,
    5.5,
    40,
    1e6,
    math.inf,
]
SPANS = [(low, high) for low in ENDS for high in ENDS if low < high]
GRID = [*np.linspace(-3, 3, 31), *np.arange(-10, 11) * np.pi / 4, *np.clip(ENDS, -1e7, 1e7), -1e-4]


def exact(function, x):
    try:
        if isinstance(function, str):
            return abs(x) if function == "abs" else getattr(math, function)(x)
        return math.pow(x, function)
    except (ValueError, OverflowError):
        return math.nan


def case(function, spans=SPANS, grid=GRID):
    """One link for each range, with its bounds, and some arguments and values in each."""
    count, is_named = len(spans), isinstance(function, str)
    links = UnivariateConstraints(
        (function if is_named else power_kind(function),) * count,
        np.full(count, 1.0 if is_named else function, float),
        np.arange(count),
        count + np.arange(count),
    )
    lower, upper = np.array(spans, float).T
    x = np.clip(np.array(grid)[:, None], lower, upper)
    y = np.array([[exact(function, at) for at in line] for line in x.tolist()])
    free = np.full(count, np.inf)
    return links, np.append(lower, -free), np.append(upper, free), x, y


@pytest.mark.parametrize("function", NAMED + EXPONENTS)
def test_ranges_keep_every_point_both_ways(function):
    links, lower, upper, x, y = case(function)
    least, most = links.ranges(lower, upper)[2:]
    margin = 1e-14 * np.abs(y)
    assert not ((y + margin < least) | (y - margin > most)).any()
    for at, value in zip(x, y, strict=True):
        defined = np.isfinite(value)
        for below, above in ((0, 0), (0, np.inf), (np.inf, 0), (0.5, 0.5)):
            lower[links.results] = np.where(defined, value - below, -np.inf)
            upper[links.results] = np.where(defined, value + above, np.inf)
            first, last = links.ranges(lower, upper)[:2]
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
        ("cos", (-1, 1), 0.5, math.cos(1), math.cos(0.5)),
        ("sin", (-math.inf, math.inf), 0.3, -1, 1),
        ("sin", (10, 11), 10.5, math.sin(10.5), (math.sin(10) + math.sin(11)) / 2),
        ("tan", (3.5, 4.5), 4, math.tan(4), (math.tan(3.5) + math.tan(4.5)) / 2),
    ],
)
def test_the_lines_are_the_envelopes(function, span, at, below, above):
    links, lower, upper, _, _ = case(function, [span])
    for sign, height in ((1.0, below), (-1.0, above)):
        line = links.lines(lower, upper, np.array([at], float), sign)
        assert line.activity(np.array([at, height])) == pytest.approx(line.lower, abs=1e-8)


@pytest.mark.parametrize("function", ["sin", "cos"])
def test_the_lines_of_a_wave_are_the_convex_hull_of_its_samples(function):
    random = np.random.default_rng(0)
    for low, width in zip(random.uniform(-20, 20, 40), random.uniform(1, 16, 40), strict=True):
        x = np.linspace(low, low + width, 2001)
        a, b, c = ConvexHull(np.column_stack([x, getattr(np, function)(x)])).equations.T
        at = x[::100]
        links, lower, upper, _, _ = case(function, [(low, low + width)] * len(at), grid=[0])
        for sign in (1.0, -1.0):
            heights = (-sign * (np.outer(at, a) + c) / b)[:, sign * b < 0].max(axis=1)
            lines = links.lines(lower, upper, at, sign)
            reached = lines.activity(np.append(at, sign * heights))
            assert reached == pytest.approx(lines.lower, abs=2e-5)


@pytest.mark.parametrize(
    ("function", "span", "values", "left"),
    [
        (4, (-1, 5), (16, 81), (2, 3)),
        ("sin", (-1, 18), (0.5, 2), (math.pi / 6, 29 * math.pi / 6)),
        ("cos", (-7, 1), (-1, 0), (-1.5 * math.pi, -0.5 * math.pi)),
        ("tan", (1, 8), (-1, 1), (0.75 * math.pi, 2.25 * math.pi)),
    ],
)
def test_a_bound_on_the_result_picks_the_branches(function, span, values, left):
    links, lower, upper, _, _ = case(function, [span])
    lower[1], upper[1] = values
    assert links.ranges(lower, upper)[:2, 0] == pytest.approx(left)


def test_the_tangent_function_is_bounded_up_to_its_pole():
    assert OPERATORS["tan"].image(0.0, math.pi / 2) == (0, math.tan(math.pi / 2))
    assert OPERATORS["tan"].image(0.0, math.nextafter(math.pi / 2, 2)) == (-math.inf, math.inf)


@pytest.mark.parametrize("kind", OPERATORS)
def test_the_derivatives_match_differences(kind):
    operator, x = OPERATORS[kind], 1.7 if kind == "acosh" else 0.7
    p = 0.6 if kind == "root" else -3.0 if "negative" in kind else 3.0
    for formula, rate in ((operator.value, operator.slope), (operator.slope, operator.second)):
        difference = (formula(x + 1e-6, p) - formula(x - 1e-6, p)) / 2e-6
        assert rate(x, p) == pytest.approx(difference, rel=1e-5)
