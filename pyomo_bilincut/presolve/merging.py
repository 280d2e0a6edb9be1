"""The smallest form of a program: columns that an equality `a == b` ties together become one.

Such rows name a stream twice, or a product or a function once. All that is fixed at 0 is equal too.
Products of merged variables merge in turn, which tightens the relaxation. No number is computed,
but for sums of coefficients, so the tree's proof holds for the given program.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.core.matrices import sparse
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.core.tolerances import INTEGRALITY_TOLERANCE


@dataclass(frozen=True, eq=False)
class Merging:
    """Column `j` of the given program is column `target[j]` of this `program`.

    A product keeps the bounds of a variable that it has replaced only through `bounds`.
    """

    program: QuadraticProgram
    target: Ints

    @classmethod
    def of(cls, given: QuadraticProgram) -> Merging:
        size, links = given.size, given.functions
        ties, groups = _ties(given.rows), np.arange(len(given.cost))
        is_zero = (given.lower == 0) & (given.upper == 0)
        zeros = np.flatnonzero(is_zero)
        equal = np.vstack([ties[ties[:, 1] < size], np.column_stack([zeros[1:], zeros[:-1]])])
        groups[:size] = _components(equal, size)
        if (groups[links.arguments] == groups[links.results]).any():  # As in `x == cos(x)`.
            groups[:size] = np.arange(size)
        pairs = np.sort(groups[given.products], axis=1)
        keys = np.where(is_zero[given.products].any(axis=1), -1, pairs @ [size, 1])
        _, first, copies = np.unique(keys, return_index=True, return_inverse=True)
        groups[size:] = size + first[copies]

        stays = np.concatenate([pairs.ravel(), groups[links.arguments], groups[links.results]])
        stays = np.append(stays, groups[:size][given.integer])
        names, products = groups[ties[(ties[:, 0] < size) & (ties[:, 1] >= size)]].T
        is_a_name, final = ~np.isin(names, stays), np.arange(len(groups))
        final[names[is_a_name]] = products[is_a_name]
        kept, target = np.unique(final[groups], return_inverse=True)

        count = int((kept < size).sum())
        program = replace(
            given.without_names(),
            integer=np.bincount(target[:size], given.integer, len(kept))[:count] > 0,
            products=np.sort(target[given.products[kept[count:] - size]], axis=1),
            rows=_renumbered(given.rows, target),
            cost=np.bincount(target, given.cost, len(kept)).astype(float),
            functions=replace(
                links, arguments=target[links.arguments], results=target[links.results]
            ),
        )
        lower, upper = cls(program, target).bounds(given.lower, given.upper)[:, :count]
        return cls(replace(program, lower=lower, upper=upper), target)

    def rows(self, given: Rows) -> Rows:
        return _renumbered(given, self.target)

    def bounds(self, lower: Floats, upper: Floats) -> Floats:
        """Those of the columns, from those of the given variables. They may cross."""
        ends = np.repeat([[-np.inf], [np.inf]], len(self.program.cost), axis=1)
        np.maximum.at(ends[0], self.target[: len(lower)], lower)
        np.minimum.at(ends[1], self.target[: len(upper)], upper)
        # A continuous variable may have lent its bounds to an integer.
        whole, slack = np.flatnonzero(self.program.integer), INTEGRALITY_TOLERANCE
        ends[:, whole] = np.ceil(ends[0, whole] - slack), np.floor(ends[1, whole] + slack)
        return ends


def _ties(rows: Rows) -> Ints:
    """The pairs of columns that a row makes equal, the smaller first."""
    rows = rows.take((rows.lengths == 2) & (rows.lower == 0) & (rows.upper == 0))
    return np.sort(rows.columns.reshape(-1, 2)[rows.sum_by_row(rows.values) == 0], axis=1)


def _components(ties: Ints, size: int) -> Ints:
    if not len(ties):
        return np.arange(size)
    graph = sparse.coo_array((np.ones(len(ties)), tuple(ties.T)), (size, size))
    return connected_components(graph, directed=False)[1]


def _renumbered(rows: Rows, target: Ints) -> Rows:
    return Rows.summed(rows.row_of_entry, target[rows.columns], rows.values, rows.lower, rows.upper)
