"""The formulas of the lifted bilinear cover inequality (Theorems 3, 5 and 6).

For the row `sum a_i x_i y_i >= d` on the unit box, the cut is `sum term_i(x_i, y_i) >= -1`.
Each term is the minimum of up to four pieces, and each piece is affine in `x`, `y`,
`min(x, y)` and `sqrt(x*y)`. The last two never have a negative weight, so terms are concave.

These functions use only what numba can compile: the search kernels call the very same code.
"""

import math

from pyomo_bilincut.arrays import Floats

# A term's place in a partition: J0 (fixed at 0), J1 (fixed at 1) or the cover I.
AT_ZERO, AT_ONE, IN_COVER = 0, 1, 2
# The weights of a piece.
CONSTANT, X, Y, MINIMUM, ROOT = 0, 1, 2, 3, 4
PIECE_SIZE = 5
MAX_PIECES = 4
COVER_RHS = -1.0

# Tangents of sqrt(x*y) are unbounded at the axes. Capping their slope keeps them valid and
# costs at most 1/600 of the term's weight.
MAX_TANGENT_SLOPE = 300.0


def upward_slope(excess: float, pivot: float) -> float:
    """`l+`, from `Delta` and `a_i0`. The pivot is infinite where `a_i0` does not exist."""
    if pivot == math.inf:
        return 1.0 / excess
    return (1.0 + math.sqrt(pivot / (pivot - excess))) / excess


def cover_weight(a: float, excess: float) -> float:
    """`sqrt(a) / (sqrt(a) - sqrt(a - Delta))`, in a form that does not cancel."""
    return (a + math.sqrt(a * max(a - excess, 0.0))) / excess


def _write_piece(
    pieces: Floats, index: int, constant: float, linear: float, minimum: float, root: float
) -> None:
    pieces[index, CONSTANT] = constant
    pieces[index, X] = linear
    pieces[index, Y] = linear
    pieces[index, MINIMUM] = minimum
    pieces[index, ROOT] = root


def write_term(pieces: Floats, a: float, place: int, excess: float, pivot: float, up: float) -> int:
    """Write the pieces of one term of (6), and return how many there are. `up` is `l+`."""
    down = 1.0 / excess
    if place == IN_COVER:
        weight = cover_weight(a, excess)
        _write_piece(pieces, 0, -weight, 0.0, 0.0, weight)
        return 1
    if place == AT_ZERO and a >= 0:
        _write_piece(pieces, 0, 0.0, 0.0, up * a, 0.0)
        return 1
    if place == AT_ZERO:
        _write_piece(pieces, 0, 0.0, 0.0, 0.0, 0.0)
        _write_piece(pieces, 1, -down * a, down * a, 0.0, 0.0)
        _write_piece(pieces, 2, up * (excess - a) - 1.0, up * a, 0.0, 0.0)
        return 3
    if a <= 0:
        _write_piece(pieces, 0, -2.0 * up * a, up * a, 0.0, 0.0)
        _write_piece(pieces, 1, -up * a, 0.0, 0.0, 0.0)
        return 2
    _write_piece(pieces, 0, -down * a, 0.0, down * a, 0.0)
    _write_piece(pieces, 1, up * (excess - a) - 1.0, 0.0, up * a, 0.0)
    if a < pivot:
        return 2
    weight = cover_weight(a, excess)
    _write_piece(pieces, 2, -up * (a - excess) - 1.0, 0.0, 0.0, up * math.sqrt(a * (a - excess)))
    _write_piece(pieces, 3, -weight, 0.0, 0.0, weight)
    return 4


def _piece_value(pieces: Floats, index: int, x: float, y: float, root: float) -> float:
    return (
        pieces[index, CONSTANT]
        + pieces[index, X] * x
        + pieces[index, Y] * y
        + pieces[index, MINIMUM] * min(x, y)
        + pieces[index, ROOT] * root
    )


def term_value(pieces: Floats, count: int, x: float, y: float) -> float:
    """The least of the first `count` pieces at `(x, y)`."""
    root = math.sqrt(x * y)
    value = math.inf
    for index in range(count):
        value = min(value, _piece_value(pieces, index, x, y, root))
    return value


def term_tangent(pieces: Floats, count: int, x: float, y: float) -> tuple[float, float, float]:
    """A plane `constant + p*x + q*y` that lies above the term, and close to it at `(x, y)`.

    For any `t > 0`, `sqrt(x*y) <= (t*x + y/t) / 2`, and `min(x, y)` is below any mean of the two.
    """
    slope = math.sqrt((y + 1e-12) / (x + 1e-12))
    slope = min(max(slope, 1.0 / MAX_TANGENT_SLOPE), MAX_TANGENT_SLOPE)
    root = 0.5 * (slope * x + y / slope)
    best = 0
    for index in range(1, count):
        if _piece_value(pieces, index, x, y, root) < _piece_value(pieces, best, x, y, root):
            best = index
    share_of_x = 0.5 if x == y else (1.0 if x < y else 0.0)
    minimum, half_root = pieces[best, MINIMUM], 0.5 * pieces[best, ROOT]
    return (
        pieces[best, CONSTANT],
        pieces[best, X] + minimum * share_of_x + half_root * slope,
        pieces[best, Y] + minimum * (1.0 - share_of_x) + half_root / slope,
    )


COMPILABLE = (
    upward_slope,
    cover_weight,
    _write_piece,
    write_term,
    _piece_value,
    term_value,
    term_tangent,
)
