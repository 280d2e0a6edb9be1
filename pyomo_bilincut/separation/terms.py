"""Rows on the unit box as sums of terms `q*x*y + b*x + c*y`, and cuts in the same layout."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.core.matrices import sparse

# `x`, `y` and `w` are columns: two variables and their product. A linear term has `q == 0`, and
# its one variable in all three. Over the box, the term runs from `least` to `least + span`.
TERM = np.dtype(
    [(name, np.int64) for name in ("x", "y", "w")]
    + [(name, np.float64) for name in ("q", "b", "c", "least", "span")]
)


@dataclass(frozen=True, eq=False)
class TermRows:
    """Row `r` is `lower[r] <= sum of terms[starts[r]:starts[r + 1]] <= upper[r]`."""

    starts: Ints
    terms: NDArray[Any]
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, matrix: sparse.csr_array, lower: Floats, upper: Floats, products: Ints) -> TermRows:
        """From rows over variables, then products.

        A variable's linear coefficient is shared among its products in the row, by their size.
        """
        size = matrix.shape[1] - len(products)
        row = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        is_product = matrix.indices >= size
        terms = np.zeros(matrix.nnz, TERM)
        terms["x"] = terms["y"] = terms["w"] = matrix.indices
        terms["x"][is_product], terms["y"][is_product] = products[terms["w"][is_product] - size].T
        terms["q"] = np.where(is_product, matrix.data, 0.0)
        own = np.where(is_product, 0.0, matrix.data)

        keys = np.concatenate([row * size + terms["x"], row * size + terms["y"]])
        first, second = np.unique(keys, return_inverse=True)[1].reshape(2, -1)
        weight = np.abs(terms["q"])
        linear = np.bincount(first, own, len(keys))
        total = np.bincount(first, weight, len(keys)) + np.bincount(second, weight, len(keys))
        rate = linear / np.where(total > 0, total, 1.0)
        terms["b"] = np.where(is_product, rate[first] * weight, own)
        terms["c"] = rate[second] * weight

        q, b, c = terms["q"], terms["b"], terms["c"]
        corners = np.array([np.zeros(len(terms)), b, c, q + b + c])
        terms["least"] = corners.min(axis=0)
        terms["span"] = corners.max(axis=0) - terms["least"]
        kept = is_product | (total[first] == 0)
        return cls(starts_of(row[kept], matrix.shape[0]), terms[kept], lower, upper)

    def __len__(self) -> int:
        return len(self.lower)

    @property
    def row_of_term(self) -> Ints:
        return np.repeat(np.arange(len(self)), np.diff(self.starts))


@dataclass(frozen=True, eq=False)
class Found:
    """Cuts `matrix @ columns >= rhs`, one for each of `rows`."""

    rows: Ints
    matrix: sparse.csr_array
    rhs: Floats


def starts_of(row_of_item: Ints, row_count: int) -> Ints:
    return np.concatenate([[0], np.cumsum(np.bincount(row_of_item, minlength=row_count))])


def gather_cuts(starts: Ints, columns: Ints, values: Floats, rhs: Floats, width: int) -> Found:
    """The cuts of the rows with a finite `rhs`. `columns` and `values` have a line a term."""
    has_cut = np.isfinite(rhs)
    rows = np.flatnonzero(has_cut)
    lengths = np.diff(starts)
    taken = np.repeat(has_cut, lengths)
    pointers = np.concatenate([[0], np.cumsum(lengths[rows])]) * values.shape[1]
    entries = values[taken].ravel(), columns[taken].ravel(), pointers
    matrix = sparse.csr_array(entries, shape=(len(rows), width))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return Found(rows, matrix, rhs[rows])
