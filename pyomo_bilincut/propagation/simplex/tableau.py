"""The primal simplex method on a dense tableau, for one variable's bound after another.

On a few hundred rows a pivot here takes microseconds, and a call of HiGHS a millisecond. Nothing
here bears on validity: it only proposes duals, and each bound is then proved from those.

The LP's columns are the variables `0..n`, and its rows' activities the variables `n..n+m`. Line `j`
of the table says how the basic variables, `inside`, move with the nonbasic variable `outside[j]`.
"""

from typing import NamedTuple

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats, Ints
from pyomo_bilincut.kernels.compiling import inner, kernel, vectorised

FEASIBILITY, OPTIMALITY, LEAST_PIVOT, DROPPED = 1e-8, 1e-9, 1e-7, 1e-13
# A longer search for one bound has stalled, on a degenerate or badly scaled LP.
MAX_PIVOTS = 250


class Tableau(NamedTuple):
    table: Floats
    # One more than each line's squared length, for the steepest edge.
    lengths: Floats
    inside: Ints
    outside: Ints
    # Each variable's place in `inside`, or -1.
    place: Ints
    value: Floats
    lower: Floats
    upper: Floats


@vectorised
def _subtract(line: Floats, factor: float, other: Floats) -> float:
    """Returns the new line's squared length."""
    squares = 0.0
    for at in range(len(line)):
        line[at] -= factor * other[at]
        squares += line[at] * line[at]
    return squares


@inner
def _pivot(t: Tableau, row: int, line: int) -> int:
    """Exchange two variables. Returns the number of entries that changed."""
    own, steps = t.table[line], len(t.inside)
    inverse = 1.0 / own[row]
    # The entering variable takes the leaving one's place, and moves by 1 along its own line.
    own[row] = 1.0
    for at in range(len(own)):
        own[at] = own[at] if abs(own[at]) > DROPPED else 0.0
    for other in range(len(t.outside)):
        factor = t.table[other, row] * inverse
        if other != line:
            t.table[other, row] = 0.0
            if abs(factor) > DROPPED:
                t.lengths[other] = 1.0 + _subtract(t.table[other], factor, own)
                steps += len(own)
    t.lengths[line] = 1.0 + _subtract(own, 0.0, own) * inverse * inverse
    for at in range(len(own)):
        own[at] *= inverse
    entering, leaving = t.outside[line], t.inside[row]
    t.inside[row], t.outside[line], t.place[entering], t.place[leaving] = entering, leaving, row, -1
    return steps


@inner
def _reach_basis(t: Tableau, is_basic: Bools) -> None:
    """From the basis of all rows, by elimination with partial pivoting."""
    for line in range(len(t.outside)):
        best, size = -1, LEAST_PIVOT
        for row in range(len(t.inside) if is_basic[t.outside[line]] else 0):
            if not is_basic[t.inside[row]] and abs(t.table[line, row]) > size:
                best, size = row, abs(t.table[line, row])
        if best >= 0:
            _pivot(t, best, line)
    for line in range(len(t.outside)):
        t.lengths[line] = 1.0 + _subtract(t.table[line], 0.0, t.table[line])


@inner
def _slope(t: Tableau, variable: int, line: int) -> float:
    place = t.place[variable]
    return t.table[line, place] if place >= 0 else 1.0 * (t.outside[line] == variable)


@inner
def _steepest_line(t: Tableau, variable: int, sign: float) -> int:
    best, most = -1, 0.0
    for line in range(len(t.outside)):
        slope, other = sign * _slope(t, variable, line), t.outside[line]
        room = t.upper[other] - t.value[other] if slope < 0 else t.value[other] - t.lower[other]
        if (
            abs(slope) > OPTIMALITY
            and room > FEASIBILITY
            and slope * slope > most * t.lengths[line]
        ):
            best, most = line, slope * slope / t.lengths[line]
    return best


@inner
def _move(t: Tableau, line: int, direction: float) -> int:
    """Go along a line as far as the bounds allow, by Harris's test. Returns the steps, or -1."""
    own, entering = t.table[line], t.outside[line]
    step = direction * ((t.upper if direction > 0 else t.lower)[entering] - t.value[entering])
    farthest, blocking, size = step, -1, 0.0
    for row in range(len(own)):
        rate, basic = direction * own[row], t.inside[row]
        if abs(rate) > LEAST_PIVOT:
            room = t.upper[basic] - t.value[basic] if rate > 0 else t.value[basic] - t.lower[basic]
            if room + FEASIBILITY < farthest * abs(rate):
                farthest = (max(room, 0.0) + FEASIBILITY) / abs(rate)
    if farthest == np.inf:
        return -1
    for row in range(len(own) if farthest < step else 0):
        rate, basic = direction * own[row], t.inside[row]
        if abs(rate) > max(size, LEAST_PIVOT):
            room = t.upper[basic] - t.value[basic] if rate > 0 else t.value[basic] - t.lower[basic]
            if room <= farthest * abs(rate):
                blocking, size, step = row, abs(rate), max(room, 0.0) / abs(rate)
    t.value[entering] += direction * step
    for row in range(len(own)):
        t.value[t.inside[row]] += direction * step * own[row]
    return len(own) if blocking < 0 else _pivot(t, blocking, line)


@inner
def _nearest_goal(t: Tableau, goals: Floats, weights: Floats) -> int:
    """Drop the goals that the vertex reaches. The nearest of the rest needs the fewest pivots."""
    best, least, size = -1, np.inf, len(goals) // 2
    for goal in range(len(goals)):
        level = t.value[goal] if goal < size else -t.value[goal - size]
        if level <= goals[goal]:
            goals[goal] = np.nan
        elif level > goals[goal]:  # Not so for a goal that is NaN.
            distance = min(level - goals[goal], 1.0) * weights[goal]
            if distance < least:
                best, least = goal, distance
    return best


@kernel
def sweep(
    t: Tableau,
    is_basic: Bools,
    goals: Floats,
    weights: Floats,
    found: Ints,
    duals: Floats,
    steps: int,
) -> tuple[int, int, int]:
    """Minimise each variable, and then its negative, unless that gets down to its goal.

    A goal that is dealt with becomes NaN. Those that no point reaches go to `found`, with their
    duals. Returns their number, how many goals were tried, and the steps that are left. After a
    stall it says that none was tried.
    """
    if len(is_basic):
        _reach_basis(t, is_basic)
    count, tried, size, width = 0, 0, len(goals) // 2, len(t.outside)
    while steps > 0 and count < len(found):
        goal = _nearest_goal(t, goals, weights)
        if goal < 0:
            break
        variable, sign, level = goal % size, 1.0 if goal < size else -1.0, goals[goal]
        tried += 1
        for _ in range(MAX_PIVOTS):
            line = _steepest_line(t, variable, sign)
            if line < 0:
                for at in range(width):
                    if t.outside[at] >= width:
                        duals[count, t.outside[at] - width] = sign * _slope(t, variable, at)
                found[count] = goal
                count += 1
                break
            spent = _move(t, line, 1.0 if sign * _slope(t, variable, line) < 0 else -1.0)
            steps -= max(spent, 0) + 10 * (width + len(t.inside))
            if spent < 0 or sign * t.value[variable] <= level:
                break
        else:
            return count, 0, steps
        goals[goal] = np.nan
    return count, tried, steps
