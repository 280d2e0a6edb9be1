"""From duals to cuts that hold however inexact those duals are.

A cut is a sum of squares, plus multiples of the valid rows that the LP lacks. At an exact dual
solution the new products cancel in it (Gunluk, Junger, Linderoth, Lodi and Luedtke, arXiv
2603.09864). What is left of them is dropped, and the side moved to match.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.core.rows import Rows, rounding_share
from pyomo_bilincut.separation.semidefinite.lifted import Lifted, SdpIterate


class Aggregate(NamedTuple):
    """One cut for each connected part, each with a dual of 1, and the duals of the LP's rows."""

    cuts: Rows
    parts: Ints
    lp_duals: Floats


def aggregate(lifted: Lifted, iterate: SdpIterate, parts: Ints, width: int) -> Aggregate:
    """`parts` labels the variables, and the LP has `width` columns."""
    box, rows, (lower, upper) = lifted.box, iterate.rows, lifted.box.unit_ranges
    sides = np.where(iterate.duals > 0, rows.lower, rows.upper)
    duals = np.where(np.isfinite(sides), iterate.duals, 0.0)
    is_in_lp, lp_duals = iterate.members < lifted.lp_rows, np.zeros(lifted.lp_rows)
    lp_duals[iterate.members[is_in_lp]] = duals[is_in_lp]
    used = ~is_in_lp & (duals != 0)
    rows, duals, sides = rows.take(used), duals[used], sides[used]

    weights, errors = lifted.squares(iterate.factors)
    firsts = np.concatenate([block[:, 0, 1] for block in lifted.blocks])
    labels, of_block = np.unique(parts[firsts], return_inverse=True)
    cut_of = np.searchsorted(labels, np.append(parts, parts[box.products[:, 0]]))
    of_row = cut_of[rows.columns[rows.starts[:-1]]]
    size = np.abs(duals) * (rows.magnitude(np.abs([lower, upper]).max(axis=0)) + np.abs(sides))
    rounding = rounding_share(np.array(len(rows) + len(firsts))) * size
    is_corner = lifted.entries == len(lifted.cost)
    side = np.bincount(of_row, duals * sides - rounding, len(labels)).astype(float)
    side -= np.bincount(of_block, weights[is_corner] + errors)
    columns = np.append(lifted.entries[~is_corner], rows.columns)
    values = np.append(weights[~is_corner], duals[rows.row_of_entry] * rows.values)
    cuts = Rows.summed(cut_of[columns], columns, values, side)
    return Aggregate(cuts.without(cuts.columns >= width, lower, upper), labels, lp_duals)
