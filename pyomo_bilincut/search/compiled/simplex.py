"""The dual simplex method on tight constraints. It only proposes duals, and `proof` judges them.

A tight plane stays valid in every smaller box. So a child goes on from its parent's factors,
and its value never falls.
"""

import numpy as np

from pyomo_bilincut.kernels.compiling import Record, inlined, inner, non_literal
from pyomo_bilincut.search.compiled.factor import (
    add_entry,
    factorise,
    set_eta,
    solve,
    solve_transposed,
    solve_two,
    unpack,
)
from pyomo_bilincut.search.compiled.layout import Lp
from pyomo_bilincut.search.compiled.pricing import draw_lines, price

OPTIMAL, INFEASIBLE, PAST_CUTOFF, STOPPED = map(non_literal, range(4))

# A bound that is more units away counts as missing, and this stands in for it. No proof uses that.
FAR = 1e6
# Each dual is at least this, and a smaller wrong sign than the second is taken for noise.
PERTURBATION, DUAL_TOLERANCE = 1e-7, 1e-5
GOLDEN_RATIO = 0.618033988749895
# The ratio test lets a dual pass zero by this much.
HARRIS_TOLERANCE = 1e-10
LEAST_PIVOT = 1e-9
# The most rounds of lines for the functions, in one LP.
MAX_ROUNDS = 8
# The most updates between two factorings, and the cost of one in solves with fresh factors.
MAX_UPDATES, FACTORING_COST = 200, 25


@inner
def _turn(lp: Lp, place: int) -> None:
    """Move a constraint to its other side. Where it has none, the box gives one."""
    constraint, level = lp.basis.tight[place], 0.0
    sign, code = -constraint.sign, constraint.code
    start, end = unpack(lp.program, constraint, place)
    for entry in lp.program.rows.entries[start:end]:
        end_of = lp.lower if sign * entry.value > 0 else lp.upper
        level += entry.value * min(max(end_of[entry.index], -FAR), FAR)
    side = np.inf if code >= len(lp.lower) else lp.lower[code] if sign > 0 else lp.upper[code]
    constraint.sign, constraint.is_artificial = sign, abs(side) == np.inf
    constraint.level = level - sign * 1e-6 if constraint.is_artificial else side


@inner
def _hold_bound(lp: Lp, constraint: Record, dual: float) -> None:
    """Put a column at the bound that its dual asks for. With no dual, a far bound is avoided."""
    low, high = lp.lower[constraint.code], lp.upper[constraint.code]
    middle = min(max(0.0, low), high)
    has_low, has_high, is_idle = (
        low > middle - FAR,
        high < middle + FAR,
        abs(dual) <= DUAL_TOLERANCE,
    )
    if not is_idle or has_low != has_high:
        constraint.sign = 1 if (has_low if is_idle else dual > 0) else -1
    # It rests in the middle, and may leave to either side.
    constraint.is_artificial = is_idle and not (has_low or has_high)
    end = max(low, middle - FAR) if constraint.sign > 0 else min(high, middle + FAR)
    constraint.level = middle if constraint.is_artificial else end


@inner
def compute_duals(lp: Lp) -> None:
    for column in range(len(lp.program.cost)):
        lp.duals[column] = lp.program.cost[column]
    solve_transposed(lp.basis, lp.tally[0], lp.duals)


@inlined
def _restart(lp: Lp) -> None:
    """The duals and the point of the basis, computed afresh. Each dual gets a sign that fits."""
    program, tight, tally, width = lp.program, lp.basis.tight, lp.tally[0], len(lp.program.cost)
    duals, point, rows = lp.duals, lp.point, program.rows
    compute_duals(lp)
    for place in range(width):
        constraint = tight[place]
        if constraint.code < width:
            _hold_bound(lp, constraint, duals[place])
        elif constraint.sign * duals[place] < -DUAL_TOLERANCE:
            _turn(lp, place)
        # Unequal small duals in place of zeros keep the method from cycling.
        least = PERTURBATION * (1.0 + (constraint.code * GOLDEN_RATIO) % 1.0)
        if constraint.sign and constraint.sign * duals[place] < least:
            duals[place] = constraint.sign * least
        point[place] = constraint.level
    solve(lp.basis, tally, point)
    for row in range(len(point) - width):
        activity = 0.0
        for entry in rows.entries[rows.starts[row] : rows.starts[row + 1]]:
            activity += entry.value * point[entry.index]
        point[width + row] = activity
    tally.steps += 6 * width + 3 * len(point) + rows.starts[-1]


@inner
def _length(constraint: Record) -> float:
    """Its row's squared length, roughly. An equation never leaves, so it has none."""
    return (constraint.sign != 0) * (
        1.0 + constraint.a * constraint.a + constraint.b * constraint.b
    )


@inner
def _leaving_place(lp: Lp, rates: np.ndarray, count: int) -> int:
    """Harris's ratio test: of the duals that reach zero about first, that with the best pivot."""
    tight, duals, places, side = lp.basis.tight, lp.duals, lp.integers[0], lp.basis.tight[-1].sign
    farthest, largest, leaving = np.inf, LEAST_PIVOT, -1
    for place in places[:count]:
        if tight[place].is_artificial and tight[place].code < len(lp.program.cost):
            tight[place].sign, duals[place] = 1 if side * rates[place] > 0 else -1, 0.0
        sign = tight[place].sign
        rate, room = side * sign * rates[place], max(sign * duals[place], 0.0) + HARRIS_TOLERANCE
        if rate > LEAST_PIVOT and room < farthest * rate:
            farthest = room / rate
    for place in places[:count]:
        sign = tight[place].sign
        rate = side * sign * rates[place]
        if rate > largest and sign * duals[place] <= farthest * rate:
            largest, leaving = rate, place
    return leaving


@inner
def _pivot(lp: Lp, leaving: int, count: int, miss: float) -> None:
    """Let the last constraint in. `way` is how the point moves with it, and `tau` its weights."""
    program, basis, tally, width = lp.program, lp.basis, lp.tally[0], len(lp.program.cost)
    rates, way, tau, point, weights = lp.floats[1], lp.floats[2], lp.floats[3], lp.point, lp.weights
    entering, columns, rows = basis.tight[-1], program.columns, program.rows
    step, length = entering.sign * miss, 0.0
    ratio = max(basis.tight[leaving].sign * lp.duals[leaving], 0.0) / abs(rates[leaving])
    for code in range(len(way)):
        way[code] = 0.0
    for code in range(width):
        tau[code] = 0.0
    for place in lp.integers[0][:count]:
        lp.duals[place] -= entering.sign * ratio * rates[place]
        tau[place] = rates[place] * _length(basis.tight[place])
        length += rates[place] * tau[place]
    way[leaving] = 1.0 / rates[leaving]
    solve_two(basis, tally, way, tau)
    start = tally.entries
    for place in lp.integers[0][:count]:
        if place != leaving:
            add_entry(basis, tally, place, rates[place])
    set_eta(basis.etas[tally.etas], leaving, start, tally.entries, rates[leaving])
    tally.etas += 1
    lp.duals[leaving] = entering.sign * ratio
    basis.tight[leaving] = entering
    if width <= entering.code < len(point) and lp.lower[entering.code] == lp.upper[entering.code]:
        basis.tight[leaving].sign = 0
    own = _length(basis.tight[leaving])
    steps, activities = 0, way[width:]
    for column in range(width):
        if abs(way[column]) > 1e-14:
            rate, first, last = way[column], columns.starts[column], columns.starts[column + 1]
            steps += 6 + last - first
            for entry in columns.entries[first:last]:
                activities[entry.index] += rate * entry.value
    length += own
    for row in range(len(activities)):
        total = 0.0
        if abs(activities[row]) > 1e-12:
            steps += 6 + rows.starts[row + 1] - rows.starts[row]
            for entry in rows.entries[rows.starts[row] : rows.starts[row + 1]]:
                total += entry.value * tau[entry.index]
        tau[width + row] = total
    for code in range(len(point)):
        point[code] += step * way[code]
        tau[code] = 0.5 * length * way[code] - tau[code]
        weights[code] = max(weights[code] + 2 * way[code] * tau[code], own * way[code] * way[code])
    cross = weights[len(point) :]
    for at in range(len(program.terms)):
        term = program.terms[at]
        w, x, y = term.result, term.x, term.y
        cross[3 * at] += way[w] * tau[x] + way[x] * tau[w]
        cross[3 * at + 1] += way[w] * tau[y] + way[y] * tau[w]
        cross[3 * at + 2] += way[x] * tau[y] + way[y] * tau[x]
    steps += 4 * len(program.terms) + len(point)
    tally.steps += steps + 3 * width + len(point) // 2 + 12 * count + 150
    tally.pivots += 1


@inlined
def dual_simplex(lp: Lp, cutoff: float, last_step: int, last_pivot: int, may_factor: bool) -> int:
    """Go on from the basis until it ends or meets a limit. Infeasible leaves a ray in the duals."""
    basis, tally, width = lp.basis, lp.tally[0], len(lp.program.cost)
    rates, places, is_stale, rounds = lp.floats[1], lp.integers[0], True, 0
    for function in lp.program.functions:
        function.sign = 0.0
    while True:
        if is_stale:
            _restart(lp)
            is_stale = False
        if lp.point[-1] > cutoff:
            return PAST_CUTOFF
        miss = price(lp)
        if miss == 0.0:
            rounds += 1
            if rounds <= MAX_ROUNDS and draw_lines(lp):
                continue
            return OPTIMAL
        if tally.steps > last_step or tally.pivots >= last_pivot:
            return STOPPED
        updates = tally.etas - tally.fresh_etas
        is_full = updates >= MAX_UPDATES or tally.entries + width > len(basis.entries)
        is_slow = updates * (tally.entries - tally.fresh_entries) > FACTORING_COST * (
            tally.fresh_entries + 4 * width
        )
        if may_factor and updates and (is_full or is_slow):
            factorise(lp)
            is_stale = True
            continue
        if is_full:
            return STOPPED
        for column in range(width):
            rates[column] = 0.0
        start, end = unpack(lp.program, basis.tight[width], width)
        for entry in lp.program.rows.entries[start:end]:
            rates[entry.index] += entry.value
        solve_transposed(basis, tally, rates)
        count = non_literal(0)
        for place in range(width):
            places[count] = place
            count += abs(rates[place]) > 1e-13
        leaving = _leaving_place(lp, rates, count)
        if leaving < 0:
            for place in range(width):
                lp.duals[place] = -basis.tight[-1].sign * rates[place]
            return INFEASIBLE
        _pivot(lp, leaving, count, miss)
