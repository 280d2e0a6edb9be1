"""The functions of `core.functions` on one node's box: their ranges both ways, and their lines."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pyomo_bilincut.core.functions import CURVES, INVERSE_MARGIN, NUDGE, UNDERFLOW
from pyomo_bilincut.core.tolerances import ROUNDING
from pyomo_bilincut.kernels.compiling import Record, inner, non_literal

# Curves with the same formulas, such as the powers, share a number.
FORMULAS: list[Any] = list(dict.fromkeys(curve[:3] for curve in CURVES.values()))
VALUE, SLOPE, LEFT_INVERSE, RIGHT_INVERSE = map(non_literal, range(4))
# A tangent that passes above the far end is moved halfway towards the near one, so many times.
HALVINGS = 6


def _formulas_from(number: int) -> Callable[..., Any]:
    value, slope, inverse = (inner(each) for each in FORMULAS[number])

    def evaluate(curve: int, formula: int, x: float, exponent: float) -> float:
        if curve > number:
            return later(curve, formula, x, exponent)
        if formula <= SLOPE:
            return value(x, exponent) if formula == VALUE else slope(x, exponent)
        return inverse(x, exponent, -1.0 if formula == LEFT_INVERSE else 1.0)

    is_last = number + 1 == len(FORMULAS)
    later = inner(lambda *_: np.nan) if is_last else _formulas_from(number + 1)
    return inner(evaluate)


_evaluate = _formulas_from(0)


@inner
def formula(function: Record, which: int, x: float) -> float:
    """In the model's units."""
    return _evaluate(function.curve, which, x, function.exponent)


@inner
def ranges(
    function: Record, lower: float, upper: float, least: float, most: float
) -> tuple[float, float, float, float]:
    """What is left of the argument's range and the result's. They cross if nothing is."""
    lower, upper = max(lower, function.first), min(upper, function.last)
    least -= INVERSE_MARGIN * abs(least) + UNDERFLOW
    most += INVERSE_MARGIN * abs(most) + UNDERFLOW
    left, right, bottom, top = np.inf, -np.inf, np.inf, -np.inf
    for inverse in range(LEFT_INVERSE, RIGHT_INVERSE + 1):
        if inverse == LEFT_INVERSE:
            is_there, start, end = lower < 0, lower, upper if upper < 0 else -0.0
        else:
            is_there, start, end = upper > 0 or lower >= 0, lower if lower > 0 else 0.0, abs(upper)
        if is_there:
            at_start, at_end = formula(function, VALUE, start), formula(function, VALUE, end)
            bottom, top = min(bottom, at_start, at_end), max(top, at_start, at_end)
            if max(at_start, at_end) >= least and min(at_start, at_end) <= most:
                left = min(left, _moved(function, inverse, start, at_start, least, most))
                right = max(right, _moved(function, inverse, end, at_end, least, most))
    # Where nothing is left, the result's range shows that, and with the usual tolerance.
    return (left, right, bottom, top) if left < np.inf else (lower, upper, bottom, top)


@inner
def _moved(function: Record, inverse: int, x: float, y: float, least: float, most: float) -> float:
    if least <= y <= most:
        return x
    moved = formula(function, inverse, min(max(y, least), most))
    return x if np.isnan(moved) else moved


@inner
def _intercept(function: Record, sign: float, slope: float, x: float) -> float:
    height, rise = sign * formula(function, VALUE, x), slope * x
    return height - rise - ROUNDING * (abs(height) + abs(rise))


@inner
def line(
    function: Record, sign: float, lower: float, upper: float, at: float
) -> tuple[float, float]:
    """The slope and intercept of a line below `sign*f`, near it at `at`. Not finite for none."""
    lower, upper = max(lower, function.first) + 0.0, min(upper, function.last)
    upper = -0.0 if upper == 0 else upper
    if lower == upper != 0:
        return 0.0, _intercept(function, sign, 0.0, lower)
    if not lower < upper or (function.has_pole and lower < 0 < upper):
        return np.nan, np.nan
    # The convex part runs from `first` to `last`.
    first = lower if sign * function.left > 0 or lower > 0 else 0.0
    last = upper if sign * function.right > 0 or upper < 0 else -0.0
    if first < last:
        at, nudge = min(max(at, first), last), NUDGE * min(last - first, function.x_unit)
        if not abs(formula(function, SLOPE, at)) * function.x_unit < 1e6 * function.result_unit:
            at = min(max(at, first + nudge), last - nudge)
        if first == lower and last == upper:
            slope = sign * formula(function, SLOPE, at)
            return slope, _intercept(function, sign, slope, at)
        far, near = (lower, last) if first > lower else (upper, first)
        for halving in range(HALVINGS + 1):
            slope = sign * formula(function, SLOPE, at)
            height = _intercept(function, sign, slope, at)
            through_far = _intercept(function, sign, slope, far)
            if height <= through_far:
                return slope, height
            at = near if halving == HALVINGS - 1 else (at + near) / 2
        # Even the tangent at the near end passes above the far one, so the secant is below.
        if not height > through_far:
            return np.nan, np.nan
    rise = formula(function, VALUE, upper) - formula(function, VALUE, lower)
    slope = sign * rise / (upper - lower)
    at_lower = _intercept(function, sign, slope, lower)
    at_upper = _intercept(function, sign, slope, upper)
    return slope, np.nan if np.isnan(at_lower + at_upper) else min(at_lower, at_upper)
