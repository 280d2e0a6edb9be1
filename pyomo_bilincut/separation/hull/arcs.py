"""The oracle's last step: one block leaves its vertices, to meet a side of the row exactly.

Write `f` for the objective and `g` for the row. At a minimum with the fewest variables off their
bounds, any two such variables are multiplied: otherwise both `f` and `g` are linear in the two,
and one can move to a bound. With no triangles that leaves an edge of the box, or the square of
one product. Inside the square, the gradients of `f` and `g` are parallel along a straight line.
So each candidate lies on a segment, an arc, along which `f` and `g` are quadratic.
"""

import numpy as np

from pyomo_bilincut.kernels.compiling import Record, inner

# `f` and `g` hold the powers of a parameter in [0, 1]; `x` and `y` a start and a step.
ARC = np.dtype(
    [("f", np.float64, 3), ("g", np.float64, 3), ("x", np.float64, 2), ("y", np.float64, 2)]
    + [(name, np.int64) for name in ("vertex", "first", "second")]
)


@inner
def _meet_side(row: Record, search: Record, level: int, side: float) -> None:
    """Complete each state of the level with the arc's points that bring the row to `side`."""
    arc = search.arc
    g0, g1, g2 = arc.g[0], arc.g[1], arc.g[2]
    low, high = g0 + min(g1 + g2, 0.0) - abs(g2) / 4, g0 + max(g1 + g2, 0.0) + abs(g2) / 4
    search.steps += search.count[level]
    for index in range(search.count[level]):
        state = search.states[level, index]
        need = side - state.g
        if need > high:
            break
        discriminant = g1 * g1 + 4.0 * g2 * (need - g0)
        if need < low or discriminant < 0:
            continue
        # This form of the roots does not cancel, and holds for a straight arc too.
        half = -0.5 * (g1 + np.copysign(np.sqrt(discriminant), g1))
        for step in ((g0 - need) / half, half / g2):
            value = state.f + arc.f[0] + step * (arc.f[1] + step * arc.f[2])
            if 0 <= step <= 1 and value < search.value:
                search.value, search.vertex = value, state.vertex | arc.vertex
                search.first, search.second = arc.first, arc.second
                search.x, search.y = arc.x[0] + step * arc.x[1], arc.y[0] + step * arc.y[1]


@inner
def _meet_sides(row: Record, search: Record, level: int) -> None:
    _meet_side(row, search, level, row.lower)
    if row.upper < np.inf:
        _meet_side(row, search, level, row.upper)


@inner
def _along(powers: Record, arc: Record, base: float, a: float, b: float, q: float) -> None:
    """`base + a*x + b*y + q*x*y` along the arc."""
    x, dx, y, dy = arc.x[0], arc.x[1], arc.y[0], arc.y[1]
    powers[0] = base + a * x + b * y + q * x * y
    powers[1] = a * dx + b * dy + q * (x * dy + y * dx)
    powers[2] = q * dx * dy


@inner
def _clip_line(u: Record, v: Record, on_u: float, on_v: float, constant: float) -> bool:
    """The part of `on_u*u + on_v*v + constant = 0` in the unit square. `on_v` is the larger."""
    offset, slope = -constant / on_v, -on_u / on_v
    start, end = 0.0, 1.0
    if slope != 0:
        at_zero, at_one = -offset / slope, (1.0 - offset) / slope
        start, end = max(min(at_zero, at_one), 0.0), min(max(at_zero, at_one), 1.0)
    elif not 0 <= offset <= 1:
        return False
    u[0], u[1] = start, end - start
    v[0], v[1] = offset + slope * start, slope * (end - start)
    return start < end


@inner
def _set_square_arc(search: Record, at: int, x_bit: int, y_bit: int) -> bool:
    f, g, arc = search.f, search.g, search.arc
    fa, fb = f[at + x_bit] - f[at], f[at + y_bit] - f[at]
    ga, gb = g[at + x_bit] - g[at], g[at + y_bit] - g[at]
    fq, gq = f[at + x_bit + y_bit] - f[at] - fa - fb, g[at + x_bit + y_bit] - g[at] - ga - gb
    on_x, on_y, constant = fa * gq - fq * ga, fq * gb - fb * gq, fa * gb - fb * ga
    # Otherwise `f` has no least point inside a level curve of `g`, and the edges do as well.
    if on_x * on_y == 0:
        return False
    if abs(on_y) >= abs(on_x):
        crosses = _clip_line(arc.x, arc.y, on_x, on_y, constant)
    else:
        crosses = _clip_line(arc.y, arc.x, on_y, on_x, constant)
    _along(arc.f, arc, f[at], fa, fb, fq)
    _along(arc.g, arc, g[at], ga, gb, gq)
    return crosses


@inner
def try_arcs(row: Record, search: Record, block: int, level: int, allowance: float) -> None:
    """Try each arc of the block that has a corner with a penalty below the allowance."""
    start, size = row.block_start[block], row.block_start[block + 1] - row.block_start[block]
    table, arc, penalty = search.table_start[block], search.arc, search.penalty
    search.steps += size << size
    for variable in range(start, start + size):
        bit = 1 << (variable - start)
        for mask in range(0 if row.binary[variable] else 1 << size):
            at = table + mask
            if mask & bit or min(penalty[at], penalty[at + bit]) > allowance:
                continue
            rise, gain = search.f[at + bit] - search.f[at], search.g[at + bit] - search.g[at]
            # With one side, an end that is better in both `f` and `g` beats the whole edge.
            if gain == 0 or (row.upper == np.inf and rise * gain <= 0):
                continue
            arc.vertex, arc.first, arc.second = mask << start, variable, variable
            arc.x[0], arc.x[1], arc.y[0], arc.y[1] = 0.0, 1.0, 0.0, 1.0
            arc.f[0], arc.f[1], arc.f[2] = search.f[at], rise, 0.0
            arc.g[0], arc.g[1], arc.g[2] = search.g[at], gain, 0.0
            _meet_sides(row, search, level)
    for product in range(row.products if size > 1 else 0):
        x, y = row.first[product], row.second[product]
        if row.block_of[x] != block or row.binary[x] or row.binary[y]:
            continue
        x_bit, y_bit = 1 << (x - start), 1 << (y - start)
        for mask in range(1 << size):
            if mask & (x_bit | y_bit):
                continue
            at = table + mask
            least = min(penalty[at], penalty[at + x_bit])
            least = min(least, min(penalty[at + y_bit], penalty[at + x_bit + y_bit]))
            if least <= allowance and _set_square_arc(search, at, x_bit, y_bit):
                arc.vertex, arc.first, arc.second = mask << start, x, y
                _meet_sides(row, search, level)
