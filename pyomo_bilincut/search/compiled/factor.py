"""The sparse LU factors of the tight constraints' matrix, and its updates in product form.

Factoring moves each constraint to the place of its pivot's column, so no solve needs a permutation.
Both triangles and all updates are then one list of elementary matrices.
"""

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.kernels.compiling import Record, inlined, inner, non_literal
from pyomo_bilincut.search.compiled.layout import Basis, Lp, Program

DROPPED = 1e-14
# A row with no larger entry left depends on the others.
SINGULAR = 1e-11
# A pivot is at least this share of the largest entry that its row has left.
THRESHOLD = 0.1
# A column has no pivot yet, has that of a row with no other open column, or has another.
OPEN, FRONT, LATER = 0, 1, 2


@inner
def unpack(program: Program, constraint: Record, place: int) -> tuple[int, int]:
    """Where its row is among the program's entries. A bound or a plane is first written there."""
    starts, entries, code = program.rows.starts, program.rows.entries, constraint.code
    width, height = len(program.cost), len(starts) - 1
    if width <= code < width + height:
        return non_literal(starts[code - width]), non_literal(starts[code - width + 1])
    start = starts[height] + 3 * place
    entries[start].index, entries[start].value, end = code, 1.0, start + 1
    if code >= width:
        term = program.terms[code - width - height]
        entries[start].index = term.result
        if constraint.a != 0:
            entries[end].index, entries[end].value = term.x, -constraint.a
            end += 1
        if constraint.b != 0:
            entries[end].index, entries[end].value = term.y, -constraint.b
            end += 1
    return start, end


@inner
def solve_transposed(basis: Basis, tally: Record, vector: Floats) -> None:
    """Turn a row into the multiples of the tight rows that add up to it."""
    entries, steps = basis.entries, tally.etas
    for at in range(tally.etas):
        eta = basis.etas[at]
        factor = vector[eta.pivot]
        if abs(factor) > DROPPED:
            factor *= eta.inverse
            vector[eta.pivot] = factor
            steps += 4 + eta.end - eta.start
            for entry in entries[eta.start : eta.end]:
                vector[entry.index] -= factor * entry.value
    tally.steps += steps


@inner
def solve(basis: Basis, tally: Record, vector: Floats) -> None:
    """Turn levels of the tight rows into the point that has them."""
    entries = basis.entries
    for at in range(tally.etas - 1, -1, -1):
        eta = basis.etas[at]
        total = vector[eta.pivot]
        for entry in entries[eta.start : eta.end]:
            total -= entry.value * vector[entry.index]
        vector[eta.pivot] = total * eta.inverse
    tally.steps += 3 * tally.etas + tally.entries


@inner
def solve_two(basis: Basis, tally: Record, one: Floats, other: Floats) -> None:
    """As `solve`, for two vectors at little more than the cost of one."""
    entries = basis.entries
    for at in range(tally.etas - 1, -1, -1):
        eta = basis.etas[at]
        total, second = one[eta.pivot], other[eta.pivot]
        for entry in entries[eta.start : eta.end]:
            total -= entry.value * one[entry.index]
            second -= entry.value * other[entry.index]
        one[eta.pivot], other[eta.pivot] = total * eta.inverse, second * eta.inverse
    tally.steps += 4 * tally.etas + 3 * tally.entries // 2


@inner
def add_entry(basis: Basis, tally: Record, index: int, value: float) -> None:
    entry = basis.entries[tally.entries]
    entry.index, entry.value = index, value
    tally.entries += 1


@inner
def set_eta(eta: Record, pivot: int, start: int, end: int, value: float) -> None:
    eta.pivot, eta.start, eta.end, eta.inverse = pivot, start, end, 1.0 / value


@inner
def factorise(lp: Lp) -> None:
    """Factor afresh. A constraint that depends on the others gives its place to a bound."""
    program, basis, tally, width = lp.program, lp.basis, lp.tally[0], len(lp.program.cost)
    entries, tight, etas = program.rows.entries, basis.tight, basis.etas
    first, last, row_count = lp.integers[0], lp.integers[1], lp.integers[2]
    column_count, column_end, state = lp.integers[3], lp.integers[4], lp.integers[5]
    owner, waiting, holders = lp.integers[6], lp.integers[7], lp.holders
    tally.etas = tally.entries = 0
    # The lower triangle's matrices act in reverse, so they are first written from the far end.
    lowest = len(etas)
    for column in range(width):
        column_count[column], state[column], owner[column] = 0, OPEN, -1
    for row in range(width):
        code, row_count[row] = tight[row].code, -1
        if code < width:
            state[code], owner[code] = FRONT, row
    count = 0
    for row in range(width):
        if tight[row].code >= width:
            first[row], last[row] = unpack(program, tight[row], row)
            row_count[row] = 0
            for entry in entries[first[row] : last[row]]:
                is_open = state[entry.index] == OPEN
                row_count[row] += is_open
                column_count[entry.index] += is_open
            tally.steps += 8 * (last[row] - first[row])
            waiting[count] = row
            count += row_count[row] == 1
    total = 0
    for column in range(width):
        column_end[column] = total
        total += column_count[column]
    for row in range(width):
        if row_count[row] > 0:
            for entry in entries[first[row] : last[row]]:
                if state[entry.index] == OPEN:
                    holders[column_end[entry.index]] = row
                    column_end[entry.index] += 1

    # Rows with one open column come first, then columns with one open row. Neither makes fill.
    for kind in range(FRONT, LATER + 1):
        if kind == LATER:
            for column in range(width):
                waiting[count] = column
                count += state[column] == OPEN and column_count[column] == 1
        while count:
            count -= 1
            row = column = waiting[count]
            if kind == LATER:
                row = -1
                for other in holders[column_end[column - 1] if column else 0 : column_end[column]]:
                    row = other if row_count[other] > 0 else row
            if row < 0 or row_count[row] <= 0:
                continue
            start, pivot = tally.entries, 0.0
            for entry in entries[first[row] : last[row]]:
                if state[entry.index] == OPEN and (kind == FRONT or entry.index == column):
                    column, pivot = entry.index, entry.value
                else:
                    add_entry(basis, tally, non_literal(entry.index), entry.value)
            if abs(pivot) < SINGULAR:
                tally.entries = start
                continue
            state[column], owner[column], row_count[row] = kind, row, -1
            if kind == FRONT:
                lowest -= 1
                set_eta(etas[lowest], column, start, tally.entries, pivot)
                for other in holders[column_end[column - 1] if column else 0 : column_end[column]]:
                    row_count[other] -= 1
                    waiting[count] = other
                    count += row_count[other] == 1
            else:
                set_eta(etas[tally.etas], column, start, tally.entries, pivot)
                tally.etas += 1
                for entry in basis.entries[start : tally.entries]:
                    column_count[entry.index] -= 1
                    waiting[count] = entry.index
                    count += state[entry.index] == OPEN and column_count[entry.index] == 1

    lowest = _eliminate(lp, lowest)
    for at in range(lowest, len(etas)):
        etas[tally.etas] = etas[at]
        tally.etas += 1
    for column in range(width):
        lp.spare[column] = tight[column]
    for column in range(width):
        if owner[column] >= 0:
            tight[column] = lp.spare[owner[column]]
        else:
            bound = tight[column]
            bound.code, bound.sign, bound.a, bound.b = column, 1, 0.0, 0.0
    tally.fresh_etas, tally.fresh_entries = tally.etas, tally.entries
    tally.steps += 30 * width


@inlined
def _eliminate(lp: Lp, lowest: int) -> int:
    """Gaussian elimination on the rows that are left, the one with the fewest open columns next."""
    basis, tally, width = lp.basis, lp.tally[0], len(lp.program.cost)
    entries, etas, work = lp.program.rows.entries, basis.etas, lp.floats[0]
    first, last, row_count = lp.integers[0], lp.integers[1], lp.integers[2]
    column_count, column_end, state = lp.integers[3], lp.integers[4], lp.integers[5]
    owner, rows, holders = lp.integers[6], lp.integers[7], lp.holders
    columns, left, unpivoted, earliest = lp.integers[8], 0, 0, tally.etas
    for at in range(width):
        rows[left], columns[unpivoted], work[at] = at, at, 0.0
        left += row_count[at] > 0
        unpivoted += state[at] == OPEN
    while left and tally.entries + 2 * width < len(basis.entries) // 2:
        best = 0
        for at in range(left):
            best = at if row_count[rows[at]] < row_count[rows[best]] else best
        left -= 1
        row, rows[best], start = rows[best], rows[left], tally.entries
        for entry in entries[first[row] : last[row]]:
            column_count[entry.index] -= 1
            if state[entry.index] == FRONT:
                add_entry(basis, tally, non_literal(entry.index), entry.value)
            else:
                work[entry.index] = entry.value
        for eta in etas[earliest : tally.etas]:
            if work[eta.pivot] != 0:
                factor, work[eta.pivot] = work[eta.pivot] * eta.inverse, 0.0
                if abs(factor) > DROPPED:
                    add_entry(basis, tally, non_literal(eta.pivot), factor)
                    tally.steps += 4 + eta.end - eta.start
                    for entry in basis.entries[eta.start : eta.end]:
                        work[entry.index] -= factor * entry.value
        middle, largest, place = tally.entries, 0.0, -1
        for column in columns[:unpivoted]:
            largest = max(largest, abs(work[column]))
        least = max(THRESHOLD * largest, SINGULAR)
        for at in range(unpivoted):
            if abs(work[columns[at]]) >= least and (
                place < 0 or column_count[columns[at]] < column_count[columns[place]]
            ):
                place = at
        chosen, pivot = columns[place], work[columns[place]]
        for column in columns[:unpivoted]:
            if abs(work[column]) > DROPPED and column != chosen:
                add_entry(basis, tally, column, work[column])
            work[column] = 0.0
        tally.steps += left + 3 * unpivoted + tally.etas - earliest
        if place < 0:
            tally.entries = start
            continue
        unpivoted -= 1
        columns[place], state[chosen], owner[chosen] = columns[unpivoted], LATER, row
        set_eta(etas[tally.etas], chosen, middle, tally.entries, pivot)
        tally.etas += 1
        if middle > start:
            lowest -= 1
            set_eta(etas[lowest], chosen, start, middle, 1.0)
        for other in holders[column_end[chosen - 1] if chosen else 0 : column_end[chosen]]:
            row_count[other] -= 1
    return lowest
