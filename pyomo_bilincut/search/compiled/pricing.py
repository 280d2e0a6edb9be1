"""Which constraint enters the basis: a bound, a row, or a plane that is made from the node's box.

No envelope is stored. A product's planes follow from its factors' bounds, and a function's line is
drawn where the point is.
"""

import numpy as np

from pyomo_bilincut.kernels.compiling import Record, inner
from pyomo_bilincut.search.compiled.curves import line, value
from pyomo_bilincut.search.compiled.layout import Lp

# A constraint that is broken by less holds.
TOLERANCE = 1e-8
# A function with a smaller error gets no line.
LEAST_ERROR = 1e-6
# A plane with a larger entry would only trouble the LP.
STEEPEST = 1e7
# A steeper tangent is drawn a little inside the range.
STEEPEST_TANGENT = 1e6
# Of the search for a tangent that stays below a concave part.
BISECTIONS = 8
# A weight that cancels to less than this share of its parts is noise.
CANCELLATION = 1e-6
EPSILON = float(np.finfo(float).eps)


@inner
def _hold(constraint: Record, code: int, sign: float, level: float, a: float, b: float) -> None:
    constraint.code, constraint.sign, constraint.level = code, sign, level
    constraint.a, constraint.b, constraint.is_artificial = a, b, False


@inner
def _plane_weight(weights: np.ndarray, term: Record, at: int, a: float, b: float) -> float:
    own = weights[term.result] + a * a * weights[term.x] + b * b * weights[term.y]
    mixed = a * b * weights[at + 2] - a * weights[at] - b * weights[at + 1]
    return max(own + 2 * mixed, CANCELLATION * own) + 1.0 + a * a + b * b


@inner
def price(lp: Lp) -> float:
    """Put the steepest broken constraint in the last place. Returns by how much it is broken."""
    program, point, lower, upper, weights = lp.program, lp.point, lp.lower, lp.upper, lp.weights
    entering, codes = lp.basis.tight[-1], len(point)
    best, worst, chosen = 0.0, 0.0, -1
    # The objective's row is for propagation alone.
    for code in range(codes - 1):
        miss = max(lower[code] - point[code], point[code] - upper[code])
        if miss > TOLERANCE and miss * miss > best * (weights[code] + 1.0):
            best, worst, chosen = miss * miss / (weights[code] + 1.0), miss, code
    if chosen >= 0:
        is_low = point[chosen] < lower[chosen]
        level = lower[chosen] if is_low else upper[chosen]
        _hold(entering, chosen, 1.0 if is_low else -1.0, level, 0.0, 0.0)
    products = len(program.terms) - len(program.functions)
    for at in range(products):
        term = program.terms[at]
        x, y = point[term.x], point[term.y]
        error = x * y - point[term.result]
        if abs(error) <= TOLERANCE or error * error <= best:
            continue
        # A plane through the corner `(b, a)` is off the product by `(x - b)*(y - a)`.
        sign = 1.0 if error > 0 else -1.0
        a, other = (lower[term.y], upper[term.y]) if error > 0 else (upper[term.y], lower[term.y])
        b = lower[term.x]
        is_flat = max(abs(a), abs(b)) < STEEPEST
        slack = sign * (x - b) * (y - a) if is_flat else np.inf
        other_slack = sign * (x - upper[term.x]) * (y - other)
        if other_slack < slack and max(abs(other), abs(upper[term.x])) < STEEPEST:
            a, b, slack = other, upper[term.x], other_slack
        miss = abs(error) - slack
        weight = _plane_weight(weights, term, codes + 3 * at, a, b)
        if miss > TOLERANCE * (1.0 + abs(a) + abs(b)) and miss * miss > best * weight:
            best, worst = miss * miss / weight, miss
            _hold(entering, codes + at, sign, -a * b - sign * EPSILON * abs(a * b), a, b)
    for at in range(products, len(program.terms)):
        term, function = program.terms[at], program.functions[at - products]
        slope = function.slope
        miss = function.sign * (function.level + slope * point[term.x] - point[term.result])
        weight = _plane_weight(weights, term, codes + 3 * at, slope, 0.0)
        if miss > TOLERANCE * (1.0 + abs(slope)) and miss * miss > best * weight:
            best, worst = miss * miss / weight, miss
            _hold(entering, codes + at, function.sign, function.level, slope, 0.0)
    lp.tally[0].steps += codes + 4 * len(program.terms)
    return worst


@inner
def function_error(lp: Lp, term: Record, function: Record) -> float:
    """How far the curve is above the point. It is at most 1, and that at a pole."""
    x = min(max(lp.point[term.x] * function.x_unit, function.domain[0]), function.domain[1])
    error = value(function, function.exponent, x) / function.result_unit - lp.point[term.result]
    return 1.0 if np.isnan(error) else min(max(error, -1.0), 1.0)


@inner
def draw_lines(lp: Lp) -> bool:
    """Draw a line for each function that the point has wrong. True if one cuts it off."""
    program, has_cut = lp.program, False
    products = len(program.terms) - len(program.functions)
    for at in range(len(program.functions)):
        term, function = program.terms[products + at], program.functions[at]
        error, x, across = function_error(lp, term, function), lp.point[term.x], function.x_unit
        lp.tally[0].steps += 40
        if abs(error) > LEAST_ERROR:
            sign, low, high = 1.0 if error > 0 else -1.0, lp.lower[term.x], lp.upper[term.x]
            limits = across, STEEPEST_TANGENT * function.result_unit / across, BISECTIONS
            slope, level = line(
                function, function.exponent, sign, low * across, high * across, x * across, limits
            )
            slope *= sign * across / function.result_unit
            level *= sign / function.result_unit
            lp.tally[0].steps += 120
            miss = sign * (level + slope * x - lp.point[term.result])
            if abs(slope) < STEEPEST and abs(level) < np.inf and miss > LEAST_ERROR:
                function.sign, function.slope, function.level = sign, slope, level
                has_cut = True
    return has_cut
