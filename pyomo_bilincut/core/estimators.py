"""The ranges of an operator both ways, and the lines that bound it.

NumPy runs this code on arrays, and the tree compiles it for single numbers. So it chooses by
`pick`, skips work by `some`, and reaches the formulas through `value`, `slope` and `inverse`.
Throughout, `f` is an operator or the tree's record of one, and `p` is its exponent.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from pyomo_bilincut.core.tolerances import ROUNDING

# A number, or an array of them.
Real = Any

# A value gives way by this share, and by the smallest number, before it is inverted.
INVERSE_MARGIN, UNDERFLOW = 1e-12, 1e-300
# An argument this near a step, relative, may be on its other side but for rounding.
STEP_MARGIN = 1e-9
# Beyond this, neither an angle's place in its period nor a tangent's point is sought.
FARTHEST = 1e6
# A smaller slope of a wave may have the wrong sign, which a long range would magnify.
LEAST_SLOPE = 1e-8
# A tangent that would be too steep at an end is drawn this share of the width inside.
NUDGE = 0.01


def pick(condition: Any, chosen: Real, other: Real) -> Real:
    return np.where(condition, chosen, other)


def some(condition: Any) -> Any:
    return np.any(condition)


def value(f: Any, p: Real, x: Real) -> Real:
    return f.value(x, p)


def slope(f: Any, p: Real, x: Real) -> Real:
    return f.slope(x, p)


def inverse(f: Any, p: Real, y: Real, branch: Real) -> Real:
    return f.inverse(y, p, branch)


def ranges(
    f: Any, p: Real, lower: Real, upper: Real, least: Real, most: Real
) -> tuple[Real, Real, Real, Real]:
    """The bounds of the arguments whose values are from `least` to `most`, and then the image.

    If there is no such argument, the bounds stay. The image shows that conflict, and so it is
    judged with the usual tolerance.
    """
    lower, upper = _in_domain(f, lower, upper)
    least = least - INVERSE_MARGIN * np.abs(least) - UNDERFLOW
    most = most + INVERSE_MARGIN * np.abs(most) + UNDERFLOW
    is_periodic = not np.isnan(f.phase)
    # One whole period stands in for a range that reaches far out.
    is_far = is_periodic & (np.maximum(-lower, upper) > FARTHEST)
    low, high = pick(is_far, -4.0, lower), pick(is_far, 4.0, upper)
    left = right = bottom = top = np.nan * low
    for place in range(4 if is_periodic else 2):
        is_there, branch, start, end = _branch(f, p, place, low, high)
        if not some(is_there):
            continue
        at_start, at_end = value(f, p, start), value(f, p, end)
        if is_periodic and f.has_pole:
            at_start = pick(branch > _branch_number(f, p, low), -np.inf, at_start)
            at_end = pick(branch < _branch_number(f, p, high), np.inf, at_end)
        smaller = pick(is_there, np.minimum(at_start, at_end), np.nan)
        larger = pick(is_there, np.maximum(at_start, at_end), np.nan)
        bottom, top = np.fmin(bottom, smaller), np.fmax(top, larger)
        meets = (larger >= least) & (smaller <= most) & ~is_far
        if some(meets):
            start = _moved(f, p, branch, start, at_start, least, most)
            end = _moved(f, p, branch, end, at_end, least, most)
            left = np.fmin(left, pick(meets, start, np.nan))
            right = np.fmax(right, pick(meets, end, np.nan))
    return np.fmax(left, lower), np.fmin(right, upper), bottom, top


def _clip(x: Real, lower: Real, upper: Real) -> Real:
    return np.minimum(np.maximum(x, lower), upper)


def _in_domain(f: Any, lower: Real, upper: Real) -> tuple[Real, Real]:
    """The bounds within the domain. A zero has the sign of the range, which tells a pole's side."""
    if f.left == 0:
        lower = pick(lower == np.rint(lower), lower, lower - STEP_MARGIN * np.abs(lower))
        upper = pick(upper == np.rint(upper), upper, upper + STEP_MARGIN * np.abs(upper))
    lower, upper = _clip(lower, f.domain[0], f.domain[1]), _clip(upper, f.domain[0], f.domain[1])
    return lower + 0.0, pick((upper == 0) & (lower < 0), -0.0, upper + 0.0)


def _branch_number(f: Any, p: Real, x: Real) -> Real:
    """Which branch of a periodic function holds `x`."""
    if f.has_pole:  # Only the value tells the side of a pole exactly.
        return np.rint((x - inverse(f, p, value(f, p, x), 0.0)) / np.pi)
    return np.floor((x - f.phase) / np.pi)


def _branch(f: Any, p: Real, place: int, lower: Real, upper: Real) -> tuple[Any, Real, Real, Real]:
    """Whether the range meets a branch, that branch's number, and the ends of their overlap.

    Of a periodic function, the four places are the first two branches and the last two. Those in
    between have the same values.
    """
    if np.isnan(f.phase):
        if place == 0:
            return lower < 0, -1.0, lower, pick(upper < 0, upper, -0.0)
        return (upper > 0) | (lower >= 0), 1.0, pick(lower > 0, lower, 0.0), np.abs(upper)
    first, last = _branch_number(f, p, lower), _branch_number(f, p, upper)
    branch = first + place if place < 2 else last + place - 3
    start = pick(branch == first, lower, f.phase + branch * np.pi)
    end = pick(branch == last, upper, f.phase + (branch + 1) * np.pi)
    return branch <= last if place < 2 else branch > first + 1, branch, start, end


def _moved(f: Any, p: Real, branch: Real, x: Real, y: Real, least: Real, most: Real) -> Real:
    """The nearest argument to `x` on the branch whose value is allowed. `y` is that of `x`."""
    # An end that is allowed stays: where the function is flat, its inverse would not find it.
    moves = (y < least) | (y > most)
    if not some(moves):
        return x
    moved = inverse(f, p, _clip(y, least, most), branch)
    return pick(moves & ~np.isnan(moved), moved, x)


def line(
    f: Any,
    p: Real,
    sign: float,
    lower: Real,
    upper: Real,
    at: Real,
    limits: tuple[Real, float, int],
) -> tuple[Real, Real]:
    """The slope and intercept of a line below `sign*f`, and as near as any at the argument `at`.

    One of them is not finite if there is no such line. The `limits` are the most that the range
    counts as wide, the steepest tangent, and the number of bisections.
    """
    lower, upper = _in_domain(f, lower, upper)
    centre, left, right = 0.0, sign * f.left, sign * f.right
    crosses_pole = f.has_pole & (lower < 0) & (upper > 0)
    is_wave = not (np.isnan(f.phase) or f.has_pole)
    if is_wave:
        lower, upper, centre, left = _beside_trough(f, sign, lower, upper, at)
        right = -left
    elif not np.isnan(f.phase):
        branch = _branch_number(f, p, lower)
        crosses_pole = (branch != _branch_number(f, p, upper)) | (np.abs(lower) > FARTHEST)
        centre = f.phase + (branch + 0.5) * np.pi

    # The convex part runs from `first` to `last`.
    first = pick((left > 0) | (lower >= centre), lower, centre)
    last = pick((right > 0) | (upper <= centre), upper, centre)
    rate, height, needs_secant = np.nan * lower, np.nan * lower, ~(first < last)
    if some(first < last):
        rate, height, needs_secant = _tangent(f, p, sign, lower, upper, first, last, at, limits)
    if some(needs_secant):
        rise = sign * (value(f, p, upper) - value(f, p, lower))
        rate = pick(needs_secant, rise / (upper - lower), rate)
    is_level = (lower == upper) | (f.left == 0) | (is_wave & (np.abs(rate) < LEAST_SLOPE))
    if some(needs_secant | is_level):
        rate = pick(is_level, 0.0, rate)
        ends = _intercept(f, p, sign, rate, lower), _intercept(f, p, sign, rate, upper)
        height = pick(needs_secant | is_level, np.minimum(ends[0], ends[1]), height)
    return rate, pick(crosses_pole, np.nan, height)


def _beside_trough(
    f: Any, sign: float, lower: Real, upper: Real, at: Real
) -> tuple[Real, Real, Real, Real]:
    """The part of a wave's range that shapes its convex envelope at `at`.

    That is from an end of the range to the nearest trough: a line that falls towards a trough stays
    below the wave beyond it. Between two troughs, it is one trough alone. Also returns the
    inflection beside the trough, and the curvature to the left of that.
    """
    origin, period = f.phase if sign > 0 else f.phase + np.pi, 2 * np.pi
    at = _clip(at, lower, upper)
    first, last = np.ceil((lower - origin) / period), np.floor((upper - origin) / period)
    inside = _clip(np.rint((at - origin) / period), first, last)
    outside = np.rint(((lower + upper) / 2 - origin) / period)
    trough = origin + period * pick(first <= last, inside, outside)
    falls = at < trough
    lower = pick(falls, lower, np.maximum(lower, trough))
    upper = pick(falls, np.minimum(upper, trough), upper)
    is_level = ~((upper - lower < period) & (np.abs(trough) < FARTHEST))
    left = pick(falls, -1.0, 1.0)
    centre = trough + left * np.pi / 2
    return pick(is_level, origin, lower), pick(is_level, origin, upper), centre, left


def _tangent(
    f: Any,
    p: Real,
    sign: float,
    lower: Real,
    upper: Real,
    first: Real,
    last: Real,
    at: Real,
    limits: tuple[Real, float, int],
) -> tuple[Real, Real, Any]:
    """A tangent in the convex part that is below the whole range, and where only a secant is.

    A tangent is below the concave part if it is below that part's far end.
    """
    widest, steepest, bisections = limits
    at, nudge = _clip(at, first, last), NUDGE * np.minimum(last - first, widest)
    rate = sign * slope(f, p, at)
    if some(~(np.abs(rate) < steepest)):
        at = pick(np.abs(rate) < steepest, at, _clip(at, first + nudge, last - nudge))
        rate = sign * slope(f, p, at)
    needs_secant = ~(first < last)
    is_mixed = ~needs_secant & ((first > lower) | (last < upper))
    if not some(is_mixed):
        return rate, _intercept(f, p, sign, rate, at), needs_secant

    far, near = pick(first > lower, lower, upper), pick(first > lower, last, first)
    needs_secant = needs_secant | (is_mixed & (_excess(f, p, sign, near, far) > 0))
    moves = is_mixed & ~needs_secant & (_excess(f, p, sign, at, far) > 0)
    if some(moves):
        bad, good = at, _clip(near, -FARTHEST, FARTHEST)
        for _ in range(bisections):
            middle = (bad + good) / 2
            is_above = _excess(f, p, sign, middle, far) > 0
            bad, good = pick(is_above, middle, bad), pick(is_above, good, middle)
        at = pick(moves, _clip(good, first, last), at)
        rate = sign * slope(f, p, at)
    height = _intercept(f, p, sign, rate, at)
    is_below = ~is_mixed | (height <= _intercept(f, p, sign, rate, far))
    return rate, pick(is_below, height, np.nan), needs_secant


def _intercept(f: Any, p: Real, sign: float, rate: Real, x: Real) -> Real:
    """That of the line with this slope through `sign*f` at `x`, rounded down."""
    height, rise = sign * value(f, p, x), rate * x
    return height - rise - ROUNDING * (np.abs(height) + np.abs(rise))


def _excess(f: Any, p: Real, sign: float, x: Real, far: Real) -> Real:
    """How far the tangent at `x` passes above `sign*f` at `far`."""
    rate = sign * slope(f, p, x)
    return _intercept(f, p, sign, rate, x) - _intercept(f, p, sign, rate, far)
