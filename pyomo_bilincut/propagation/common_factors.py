"""Rows that bound `x` where it stands as in `x*(a + b*y)`. Term by term, no bound follows."""

from __future__ import annotations

import numpy as np

from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.rows import Rows

# Each new coefficient gives way by this share, since it may nearly cancel another.
MARGIN = 1e-10


def with_factors_out(rows: Rows, box: Box) -> Rows | None:
    """Weaker rows, where `y` is at its best end in each `x*y` whose `x >= 0` has no upper bound."""
    size, is_open = len(box.lower), (box.lower >= 0) & ~box.has_upper
    pairs = np.where(is_open[box.products[:, :1]], box.products, box.products[:, ::-1])
    is_usable = np.append(np.zeros(size, bool), is_open[pairs[:, 0]] & box.bounded[pairs[:, 1]])
    if not is_usable.any():
        return None
    rows = rows.take(rows.sum_by_row(is_usable[rows.columns]) > 0).one_sided()
    at, columns, values = is_usable[rows.columns], rows.columns.copy(), rows.values.copy()
    columns[at], partners = pairs[columns[at] - size].T
    most = np.maximum(values[at] * box.lower[partners], values[at] * box.upper[partners])
    values[at] = most + MARGIN * np.abs(most)
    return Rows.summed(rows.row_of_entry, columns, values, rows.lower)
