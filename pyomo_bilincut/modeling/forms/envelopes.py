"""One variable for a product, held between the product's McCormick envelopes.

For any bound `a` of `x` and `b` of `y`, `(x - a)*(y - b)` has one sign on the box. With `w` for
`x*y` that is a linear row, and it needs only those two bounds to be finite.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

# Solvers take numbers near 1e20 for infinite. An envelope that would come close is left out.
LARGEST_NUMBER = 1e15


class Operand(NamedTuple):
    expression: Any
    lower: float
    upper: float
    is_integer: bool


def product_range(x: Operand, y: Operand, is_square: bool) -> tuple[float | None, float | None]:
    """Bounds on `x*y`, with `None` for none."""
    corners = [a * b if a and b else 0.0 for a in (x.lower, x.upper) for b in (y.lower, y.upper)]
    least, most = max(min(corners), 0.0) if is_square else min(corners), max(corners)
    return (least if _is_usable(least) else None, most if _is_usable(most) else None)


def floors(w: Any, x: Operand, y: Operand, is_square: bool) -> Iterator[Any]:
    """The rows that keep `w` from lying far below `x*y`."""
    if is_square and x.is_integer and x.upper - x.lower == 1 and x.lower.is_integer():
        # The variable has two values, and at both its square is the secant.
        yield from (w >= plane for plane in _planes(x, y, [(x.lower, y.upper)]))
        return
    if is_square:
        yield x.expression * x.expression <= w
        return
    for plane in _planes(x, y, [(x.lower, y.lower), (x.upper, y.upper)]):
        yield w >= plane


def ceilings(w: Any, x: Operand, y: Operand, is_square: bool) -> Iterator[Any]:
    """The rows that keep `w` from lying far above `x*y`. A square has one: the secant."""
    corners = [(x.lower, y.upper), (x.upper, y.lower)]
    for plane in _planes(x, y, corners[:1] if is_square else corners):
        yield w <= plane


def _planes(x: Operand, y: Operand, corners: list[tuple[float, float]]) -> Iterator[Any]:
    for a, b in corners:
        # At the origin the plane is 0, which `product_range` already gives as a bound.
        if (a or b) and all(map(_is_usable, (a, b, a * b))):
            slopes = ((b, x.expression), (a, y.expression))
            yield sum(slope * operand for slope, operand in slopes if slope) - a * b


def _is_usable(number: float) -> bool:
    return math.isfinite(number) and abs(number) < LARGEST_NUMBER
