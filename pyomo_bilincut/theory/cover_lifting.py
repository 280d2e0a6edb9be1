"""The lifting function `phi` of the cover inequality (3), and its bound `psi` (Theorem 5)."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.errors import OptionError
from pyomo_bilincut.theory import formulas
from pyomo_bilincut.theory.covers import cover_pivot, whole_cover
from pyomo_bilincut.theory.extreme_points import ROUNDING
from pyomo_bilincut.theory.partitions import finite_numbers

# `phi` holds a knapsack problem. This many subsets admit any cover of 20 terms within seconds.
MAX_SUBSETS = 2**19


def lifting_function(coefficients: Iterable[float], rhs: float, delta: ArrayLike) -> Any:
    """`phi(delta)`: the most that (3) is violated once the right-hand side falls by `delta`.

    It is `-inf` below `-Delta`, where no point is left. A number gives a number, an array an array.

    The violation is convex in the products, so at a maximum each is 0 or 1, but for one that
    takes up the rest of the room `Delta + delta`. All such points are compared.
    """
    row, excess = whole_cover(coefficients, rhs)
    rooms = _deltas(delta) + excess
    # The caller's own `-Delta` may differ from ours by the rounding of the row.
    rooms = np.where(abs(rooms) <= ROUNDING * sum(row), 0.0, rooms)
    best = np.full(rooms.shape, -np.inf)
    for partial in set(row):
        others = row.copy()
        others.remove(partial)
        sizes, gains = _undominated_subsets(others, excess, rooms.max(initial=0.0))
        weight = formulas.cover_weight(partial, excess)
        for index, room in np.ndenumerate(rooms):
            fits = sizes <= room
            products = np.maximum(1.0 - (room - sizes[fits]) / partial, 0.0)
            losses = gains[fits] + weight * (1 - np.sqrt(products))
            best[index] = max(best[index], losses.max(initial=-np.inf))
    return _like_delta(best + formulas.COVER_RHS)


def lifting_bound(coefficients: Iterable[float], rhs: float, delta: ArrayLike) -> Any:
    """`psi(delta)` of (5): subadditive, and at least `phi(delta)`."""
    row, excess = whole_cover(coefficients, rhs)
    deltas = _deltas(delta)
    up = formulas.upward_slope(excess, cover_pivot(row, excess))
    falling = np.minimum(deltas / excess, up * (deltas + excess) - 1.0)
    return _like_delta(np.where(deltas >= 0, up * deltas, falling))


def _undominated_subsets(row: list[float], excess: float, room: float) -> tuple[Floats, Floats]:
    """Sums of coefficients and of weights in (3), less subsets that take more and gain no more."""
    sizes, gains = np.zeros(1), np.zeros(1)
    for a in row:
        sizes = np.concatenate([sizes, sizes + a])
        gains = np.concatenate([gains, gains + formulas.cover_weight(a, excess)])
        order = np.argsort(sizes, kind="stable")
        sizes, gains = sizes[order], gains[order]
        keep = sizes <= room
        keep[1:] &= gains[1:] > np.maximum.accumulate(gains)[:-1]
        sizes, gains = sizes[keep], gains[keep]
        if len(sizes) > MAX_SUBSETS:
            raise OptionError(
                f"The exact lifting function of this cover needs over {MAX_SUBSETS} subsets of "
                "its terms. Take a shorter cover or a smaller delta, or use lifting_bound."
            )
    return sizes, gains


def _deltas(delta: ArrayLike) -> Floats:
    given = np.asarray(delta, dtype=object)
    return np.reshape(finite_numbers(given.ravel(), "delta"), given.shape)


def _like_delta(values: Floats) -> Floats | float:
    return values if values.ndim else float(values)
