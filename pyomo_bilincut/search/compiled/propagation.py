"""Interval propagation in a node, from the columns whose bounds have moved."""

import numpy as np

from pyomo_bilincut.core.tolerances import INTEGRALITY_TOLERANCE
from pyomo_bilincut.kernels.compiling import Record, inner, non_literal
from pyomo_bilincut.propagation.fbbt import CROSSING_TOLERANCE, MARGIN
from pyomo_bilincut.search.compiled.curves import ranges
from pyomo_bilincut.search.compiled.layout import Lp

MAX_PASSES = 8
# A bound moves only by more than this share of its width, and by more than the LP's tolerance.
LEAST_GAIN, LEAST_MOVE = 0.05, 1e-9
# The first bound of a column that lacks one is no farther out.
FARTHEST = 1e12


@inner
def narrow(lp: Lp, column: int, lower: float, upper: float) -> bool:
    """Take those of two bounds that are worth having, rounded outwards. False if none is left."""
    low, high = lp.lower[column], lp.upper[column]
    if not (lower > low or upper < high):
        return True
    lower, upper = lower - MARGIN * abs(lower), upper + MARGIN * abs(upper)
    spacing, gain = lp.program.spacing[column], LEAST_GAIN * (high - low)
    if spacing > 0:
        lower = np.ceil(lower / spacing - INTEGRALITY_TOLERANCE) * spacing
        upper = np.floor(upper / spacing + INTEGRALITY_TOLERANCE) * spacing
    if gain == np.inf:
        gain = LEAST_GAIN * max(min(abs(low), abs(high), FARTHEST), 1.0)
    gain = 0.0 if spacing > 0 else gain + LEAST_MOVE
    if lower > high or upper < low:
        end = high if lower > high else low
        crossing = lower - high if lower > high else low - upper
        if spacing > 0 or crossing > CROSSING_TOLERANCE * max(abs(end), 1.0):
            return False
    if lower > low + gain and abs(lower) < FARTHEST:
        lp.lower[column], lp.has_moved[column] = min(lower, high), True
    if upper < high - gain and abs(upper) < FARTHEST:
        if spacing > 0 and upper < lp.lower[column]:
            return False
        lp.upper[column], lp.has_moved[column] = max(upper, lp.lower[column]), True
    return True


@inner
def _through_row(lp: Lp, row: int, sign: float, side: float) -> bool:
    """What `sign*row >= side` leaves each column, when the others do their best."""
    rows, lower, upper = lp.program.rows, lp.lower, lp.upper
    entries = rows.entries[rows.starts[row] : rows.starts[row + 1]]
    room, size, widest, unbounded = -side, abs(side), 0.0, 0
    for entry in entries:
        value = sign * entry.value
        at_lower, at_upper = value * lower[entry.index], value * upper[entry.index]
        best = max(at_lower, at_upper)
        if best < np.inf:
            room, size = room + best, size + abs(best)
            widest = max(widest, best - min(at_lower, at_upper))
        else:
            unbounded += 1
    lp.tally[0].steps += 6 + 2 * len(entries)
    if not unbounded and room < -CROSSING_TOLERANCE * max(size, 1.0):
        return False
    room = max(room, 0.0 if not unbounded else -np.inf) + MARGIN * size
    if unbounded > 1 or (not unbounded and room >= widest):
        return True
    for entry in entries:
        column, value = non_literal(entry.index), sign * entry.value
        best = upper[column] if value > 0 else lower[column]
        if unbounded and abs(best) < np.inf:
            continue
        if unbounded or room < abs(value) * (upper[column] - lower[column]):
            limit = (0.0 if unbounded else best) - room / value
            low, high = (limit, np.inf) if value > 0 else (-np.inf, limit)
            lp.tally[0].steps += 10
            if not narrow(lp, column, low, high):
                return False
    return True


@inner
def _times(a: float, b: float) -> float:
    return 0.0 if a == 0 or b == 0 else a * b


@inner
def _through_product(lp: Lp, term: Record) -> bool:
    lower, upper = lp.lower, lp.upper
    x, y, result = non_literal(term.x), non_literal(term.y), non_literal(term.result)
    a, b = _times(lower[x], lower[y]), _times(lower[x], upper[y])
    c, d = _times(upper[x], lower[y]), _times(upper[x], upper[y])
    if not narrow(lp, result, min(a, b, c, d), max(a, b, c, d)):
        return False
    for _ in range(2):
        # Turn the other factor positive, where it keeps a sign.
        near, far, low, high = lower[y], upper[y], lower[result], upper[result]
        if far <= 0:
            near, far, low, high = -far, -near, -high, -low
        if near >= 0 and far > 0:
            floor = low / far if low > 0 else low / near if near > 0 else -np.inf
            ceiling = high / far if high < 0 else high / near if near > 0 else np.inf
            if (floor > lower[x] or ceiling < upper[x]) and not narrow(lp, x, floor, ceiling):
                return False
        x, y = y, x
    return True


@inner
def _through_function(lp: Lp, term: Record, function: Record) -> bool:
    x, result = non_literal(term.x), non_literal(term.result)
    across, up = function.x_unit, function.result_unit
    left, right, bottom, top = ranges(
        function,
        function.exponent,
        lp.lower[x] * across,
        lp.upper[x] * across,
        lp.lower[result] * up,
        lp.upper[result] * up,
    )
    return narrow(lp, result, bottom / up, top / up) and narrow(
        lp, x, left / across, right / across
    )


@inner
def _along_path(lp: Lp, pair: Record) -> bool:
    """Keep both factors to the cheapest way of making their product, as `Dominance` does."""
    least, most = 0.0, np.inf
    for at in range(2):
        low, high = lp.lower[pair.factors[at]], lp.upper[pair.factors[at]]
        least = max(least, low * pair.prices[at] if low > pair.lower[at] else 0.0)
        most = min(most, high * pair.prices[at] if high < pair.upper[at] else np.inf)
    for at in range(2):
        low = min(least / pair.prices[at], pair.upper[at])
        if not narrow(lp, pair.factors[at], low, max(most / pair.prices[at], pair.lower[at])):
            return False
    return True


@inner
def propagate(lp: Lp) -> bool:
    """False if the box is empty. Either way, nothing is marked as moved afterwards."""
    program, has_moved, tally = lp.program, lp.has_moved, lp.tally[0]
    width, columns = len(program.cost), program.columns
    products, is_alive = len(program.terms) - len(program.functions), True
    for _ in range(MAX_PASSES):
        count = 0
        for pair in program.lone_pairs:
            if is_alive and has_moved[pair.factors[0]] | has_moved[pair.factors[1]]:
                is_alive = _along_path(lp, pair)
        for at in range(len(program.terms)):
            term = program.terms[at]
            if is_alive and has_moved[term.x] | has_moved[term.y] | has_moved[term.result]:
                tally.steps += 30 if at < products else 150
                if at < products:
                    is_alive = _through_product(lp, term)
                else:
                    is_alive = _through_function(lp, term, program.functions[at - products])
        for column in range(width):
            if has_moved[column]:
                has_moved[column] = False
                for entry in columns.entries[columns.starts[column] : columns.starts[column + 1]]:
                    has_moved[width + entry.index] = True
        for code in range(width, len(has_moved)):
            if has_moved[code]:
                has_moved[code], count = False, count + 1
                if is_alive and lp.lower[code] > -np.inf:
                    is_alive = _through_row(lp, code - width, 1.0, lp.lower[code])
                if is_alive and lp.upper[code] < np.inf:
                    is_alive = _through_row(lp, code - width, -1.0, -lp.upper[code])
        tally.steps += len(has_moved) + 2 * len(program.terms)
        if not (count and is_alive):
            break
    for code in range(len(has_moved)):
        has_moved[code] = False
    return is_alive
