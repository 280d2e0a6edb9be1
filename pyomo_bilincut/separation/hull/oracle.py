"""Exact linear optimisation over one row and its products.

At some minimum all blocks but one are at vertices (see `arcs`). So, for each block, the sums
`(f, g)` of objective and row over the other blocks' vertices are listed, as in dynamic programming
for a knapsack. Three things keep that short:

- Bounding. For any multiplier, `f` is a constant plus a penalty of at least 0 from each block.
  A sum whose penalty already passes the best point's is dropped.
- Dominance. With one side only, a sum that is worse in both `f` and `g` is dropped.
- Sharing. The lists that leave out one block come from halving the blocks again and again.
"""

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.kernels.compiling import Record, inner, non_literal
from pyomo_bilincut.separation.hull.arcs import ARC, try_arcs
from pyomo_bilincut.separation.hull.local_row import MAX_BLOCK_SIZE, MAX_VARIABLES

MAX_STATES = 4096
TABLE_SIZE = (MAX_VARIABLES // MAX_BLOCK_SIZE + 1) << MAX_BLOCK_SIZE
# One level for each halving of the blocks, one for the start, and a spare.
SPARE_LEVEL = MAX_VARIABLES.bit_length() + 1
# Bounding spares this much, relative to the multiplier, so that rounding drops no minimum.
PENALTY_ROUNDING = 1e-11
MAX_MULTIPLIER_STEPS = 30

# A vertex has one bit for each variable.
STATE = np.dtype([("f", np.float64), ("g", np.float64), ("vertex", np.int64)])
SEARCH = np.dtype(
    # The best point: a vertex, but for the variables `first` and `second`, at `x` and `y`.
    [(name, np.float64) for name in ("value", "x", "y", "multiplier", "floor")]
    + [(name, np.int64) for name in ("vertex", "first", "second", "steps", "overflowed")]
    + [(name, np.float64, TABLE_SIZE) for name in ("f", "g", "penalty")]
    + [(name, np.float64, MAX_VARIABLES) for name in ("base", "least_g", "most_g")]
    + [
        ("table_start", np.int64, MAX_VARIABLES + 1),
        ("option_count", np.int64, MAX_VARIABLES),
        ("options", np.int64, TABLE_SIZE),
        ("heads", np.int64, 1 << MAX_BLOCK_SIZE),
        ("arc", ARC),
        ("count", np.int64, SPARE_LEVEL + 1),
        # Of the blocks that a level has not yet added: their base, and the range of their `g`.
        ("rest", np.float64, (SPARE_LEVEL + 1, 3)),
        ("states", STATE, (SPARE_LEVEL + 1, MAX_STATES)),
    ]
)


@inner
def _tabulate(row: Record, search: Record, weights: Floats, table: Floats) -> None:
    """The value of a linear function of the coordinates at each vertex of each block."""
    for block in range(row.blocks):
        at, filled = search.table_start[block], 1
        table[at] = 0.0
        for variable in range(row.block_start[block], row.block_start[block + 1]):
            for mask in range(filled):
                table[at + filled + mask] = table[at + mask] + weights[variable]
            filled *= 2
    for product in range(row.products):
        block = row.block_of[row.first[product]]
        at = search.table_start[block]
        both = ((1 << row.first[product]) | (1 << row.second[product])) >> row.block_start[block]
        for mask in range(both, search.table_start[block + 1] - at):
            if mask & both == both:
                table[at + mask] += weights[row.size + product]


@inner
def prepare(row: Record, search: Record) -> None:
    """What does not depend on the objective."""
    search.table_start[0] = search.steps = search.overflowed = 0
    for block in range(row.blocks):
        size = row.block_start[block + 1] - row.block_start[block]
        search.table_start[block + 1] = search.table_start[block] + (1 << size)
    _tabulate(row, search, row.coefficient, search.g)
    for block in range(row.blocks):
        least = most = 0.0
        for at in range(search.table_start[block], search.table_start[block + 1]):
            least, most = min(least, search.g[at]), max(most, search.g[at])
        search.least_g[block], search.most_g[block] = least, most


@inner
def _best_vertex(row: Record, search: Record, on_f: float, on_g: float) -> tuple[float, float, int]:
    """`f`, `g` and the vertex with the least `on_f*f - on_g*g`, whatever the row's sides."""
    f = g = 0.0
    vertex = 0
    for block in range(row.blocks):
        best, least = search.table_start[block], 0.0
        for at in range(search.table_start[block] + 1, search.table_start[block + 1]):
            value = on_f * search.f[at] - on_g * search.g[at]
            if value < least:
                best, least = at, value
        search.base[block] = least
        f, g = f + search.f[best], g + search.g[best]
        vertex |= (best - search.table_start[block]) << row.block_start[block]
    return f, g, vertex


@inner
def _set_penalties(row: Record, search: Record, near_f: float, near_g: float) -> None:
    """Find the best multiplier, between a vertex that breaks the row and one that does not."""
    sign = 1.0 if near_g < row.lower else -1.0
    side = row.lower if sign > 0 else row.upper
    far_f, far_g, _ = _best_vertex(row, search, 0.0, sign)
    if sign * (far_g - side) < 0:
        search.floor = np.inf
        return
    for _ in range(MAX_MULTIPLIER_STEPS):
        multiplier = sign * max(sign * (far_f - near_f) / (far_g - near_g), 0.0)
        f, g, _ = _best_vertex(row, search, 1.0, multiplier)
        search.multiplier, search.floor = multiplier, f - multiplier * (g - side)
        if f - near_f - multiplier * (g - near_g) > -PENALTY_ROUNDING:
            break
        if sign * (g - side) < 0:
            near_f, near_g = f, g
        else:
            far_f, far_g = f, g
    for block in range(row.blocks):
        for at in range(search.table_start[block], search.table_start[block + 1]):
            value = search.f[at] - search.multiplier * search.g[at]
            search.penalty[at] = value - search.base[block]


@inner
def _list_options(row: Record, search: Record, block: int, allowance: float) -> None:
    """The block's vertices that are neither too dear nor dominated."""
    start, count, one_sided = search.table_start[block], 0, row.upper == np.inf
    for at in range(start, search.table_start[block + 1]):
        if search.penalty[at] > allowance:
            continue
        f, g, kept, beaten = search.f[at], search.g[at], 0, False
        for index in range(count):
            other = search.options[start + index]
            lead = search.g[other] - g
            if search.f[other] <= f and (lead == 0 or (one_sided and lead > 0)):
                beaten = True
            elif search.f[other] >= f and (lead == 0 or (one_sided and lead < 0)):
                continue
            search.options[start + kept] = other
            kept += 1
        search.steps += count
        search.options[start + kept] = at
        count = kept if beaten else kept + 1
    search.option_count[block] = count


@inner
def _add_block(
    row: Record, search: Record, block: int, source: int, target: int, allowance: float
) -> None:
    """Merge one shifted copy of the source level for each option, by falling `g`."""
    start, options = search.table_start[block], search.option_count[block]
    base = search.rest[target, 0] = search.rest[source, 0] + search.base[block]
    least = search.rest[target, 1] = search.rest[source, 1] - search.least_g[block]
    most = search.rest[target, 2] = search.rest[source, 2] - search.most_g[block]
    one_sided, length, count = row.upper == np.inf, search.count[source], 0
    for option in range(options):
        search.heads[option] = 0
    search.steps += length * options * options
    for _ in range(length * options):
        chosen, g = 0, -np.inf
        for option in range(options):
            if search.heads[option] < length:
                head = search.states[source, search.heads[option]]
                total = head.g + search.g[search.options[start + option]]
                if total > g:
                    chosen, g = option, total
        if g + most < row.lower:
            break
        state, at = search.states[source, search.heads[chosen]], search.options[start + chosen]
        search.heads[chosen] += 1
        f = state.f + search.f[at]
        if f - search.multiplier * g - base > allowance or g + least > row.upper:
            continue
        if count:
            last = search.states[target, count - 1]
            if (one_sided or g == last.g) and f >= last.f:
                continue
            if g == last.g or (one_sided and g + least >= row.lower):
                count -= 1
        if count == MAX_STATES:
            search.overflowed = 1
            break
        new = search.states[target, count]
        new.f, new.g = f, g
        new.vertex = state.vertex | ((at - start) << row.block_start[block])
        count += 1
    search.count[target] = count


@inner
def _try_vertices(row: Record, search: Record, block: int, level: int) -> None:
    start = search.table_start[block]
    for option in range(search.option_count[block]):
        at = search.options[start + option]
        for index in range(search.count[level]):
            state = search.states[level, index]
            value = state.f + search.f[at]
            if row.lower <= state.g + search.g[at] <= row.upper and value < search.value:
                search.value, search.first = value, -1
                search.vertex = state.vertex | ((at - start) << row.block_start[block])


@inner
def _search(row: Record, search: Record, most_penalty: float) -> None:
    """Improve the best point, among those whose blocks at vertices cost at most `most_penalty`."""
    rounding = PENALTY_ROUNDING * (1.0 + abs(search.multiplier))
    allowance = min(most_penalty, search.value - search.floor) + rounding
    empty = search.states[0, 0]
    empty.f, empty.g, empty.vertex = 0.0, 0.0, 0
    search.count[0] = 1
    search.rest[0, 0] = search.rest[0, 1] = search.rest[0, 2] = 0.0
    for block in range(row.blocks):
        _list_options(row, search, block, allowance)
        search.rest[0, 1] += search.least_g[block]
        search.rest[0, 2] += search.most_g[block]
    for block in range(row.blocks):
        allowance = min(most_penalty, search.value - search.floor) + rounding
        low, high, level = 0, row.blocks, non_literal(0)
        while high - low > 1:
            middle = (low + high) // 2
            if block < middle:
                first, last, high = middle, high, middle
            else:
                first, last, low = low, middle, middle
            source = level
            level += 1
            # The level is still good unless this block is the first of its half.
            for added in range(first, last if block == low else first):
                target = level if (last - added) % 2 else SPARE_LEVEL
                _add_block(row, search, added, source, target, allowance)
                source = target
        if search.overflowed:
            return
        if block == 0:
            _try_vertices(row, search, block, level)
        if search.count[level]:
            try_arcs(row, search, block, level, allowance)


@inner
def minimise(row: Record, search: Record, direction: Floats, cutoff: float, enough: float) -> float:
    """The least value of `direction`, or `cutoff` if no point is below that.

    A value below `enough` may be returned before it is proved least. Nothing is proved if
    `search.overflowed` is set.
    """
    _tabulate(row, search, direction, search.f)
    search.value, search.first = cutoff, -1
    search.steps += 8 * search.table_start[row.blocks]
    f, g, search.vertex = _best_vertex(row, search, 1.0, 0.0)
    if row.lower <= g <= row.upper:
        return min(f, cutoff)
    _set_penalties(row, search, f, g)
    if search.floor < np.inf:
        # The points with no penalty are few, and give the full search a good bound.
        _search(row, search, 0.0)
        if search.value >= enough:
            _search(row, search, np.inf)
    return search.value


@inner
def write_minimiser(row: Record, search: Record, point: Floats) -> None:
    for variable in range(row.size):
        point[variable] = (search.vertex >> variable) & 1
    if search.first >= 0:
        point[search.first], point[search.second] = search.x, search.y
    for product in range(row.products):
        point[row.size + product] = point[row.first[product]] * point[row.second[product]]
