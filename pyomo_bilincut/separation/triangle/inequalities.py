"""The four triangle inequalities (Padberg, 1989), for `x`, `y` and `z` in [0, 1].

    x + y + z - xy - xz - yz <= 1        xy + xz - yz <= x, and likewise for y and z

Each is linear in every variable alone and holds at the cube's corners, so it holds inside too.
"""

from __future__ import annotations

import numpy as np

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.core.rows import Rows, spans, starts_of

# Over the columns x, y, z, xy, xz, yz. Each is at least its side.
WEIGHTS = np.array(
    [[-1, -1, -1, 1, 1, 1], [1, 0, 0, -1, -1, 1], [0, 1, 0, -1, 1, -1], [0, 0, 1, 1, -1, -1]], float
)
SIDES = np.array([-1.0, 0.0, 0.0, 0.0])
# All those of 180 variables. A larger graph gives the triangles of its first edges.
MAX_PATHS = 1_000_000


def triangles_among(pairs: Ints, columns: Ints) -> Ints:
    """The six columns of each triangle, one triangle a column. `pairs` have the smaller first."""
    width = int(pairs.max(initial=0)) + 1
    order = np.argsort(pairs[:, 0] * width + pairs[:, 1])
    order = order[pairs[order, 0] != pairs[order, 1]]
    (x, y), columns = pairs[order].T, columns[order]
    starts, keys = starts_of(x, width), x * width + y
    is_followed = np.diff(starts)[y].cumsum() <= MAX_PATHS
    second, first = spans(starts, y[is_followed])
    wanted = x[first] * width + y[second]
    third = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    first, second, third = (edges[keys[third] == wanted] for edges in (first, second, third))
    return np.array([x[first], y[first], y[second], *columns[[first, third, second]]], np.int32)


def most_violated(triangles: Ints, point: Floats, least: float, count: int) -> Ints:
    """Up to `count` inequalities, each as four times its triangle plus its kind."""
    violations = (SIDES - np.einsum("ct,kc->tk", point[triangles], WEIGHTS)).ravel()
    found = np.flatnonzero(violations > least)
    return found[np.argsort(-violations[found], kind="stable")[:count]]


def triangle_rows(triangles: Ints, chosen: Ints) -> Rows:
    triangle, kind = np.divmod(chosen, len(SIDES))
    row = np.repeat(np.arange(len(chosen)), len(triangles))
    return Rows.summed(row, triangles[:, triangle].T.ravel(), WEIGHTS[kind].ravel(), SIDES[kind])
