"""Rows on the unit box as sums of terms `q*x*y + b*x + c*y`, and cuts in the same layout."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.core.rows import Rows, spans, starts_of

# The hull of this many terms takes about a millisecond. Longer rows are folded, and get covers too.
HULL_TERMS = 16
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
    def of(cls, rows: Rows, size: int, products: Ints) -> TermRows:
        """From rows over `size` variables, then products.

        A variable's linear coefficient is shared among its products in the row, by their size.
        """
        row = rows.row_of_entry
        is_product = rows.columns >= size
        terms = np.zeros(len(row), TERM)
        terms["x"] = terms["y"] = terms["w"] = rows.columns
        terms["x"][is_product], terms["y"][is_product] = products[terms["w"][is_product] - size].T
        terms["q"] = np.where(is_product, rows.values, 0.0)
        own = np.where(is_product, 0.0, rows.values)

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
        return cls(starts_of(row[kept], len(rows)), terms[kept], rows.lower, rows.upper)

    def __len__(self) -> int:
        return len(self.lower)

    @property
    def row_of_term(self) -> Ints:
        return np.repeat(np.arange(len(self)), np.diff(self.starts))


def gather_cuts(starts: Ints, columns: Ints, values: Floats, rhs: Floats) -> tuple[Rows, Ints]:
    """The cuts of the rows with a finite `rhs`, and those rows. The entries have a line a term."""
    found = np.flatnonzero(np.isfinite(rhs))
    terms, cut = spans(starts, found)
    cut = np.repeat(cut, values.shape[1])
    return Rows.summed(cut, columns[terms].ravel(), values[terms].ravel(), rhs[found]), found
