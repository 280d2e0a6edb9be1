"""A model as plain arrays: linear in its variables and their products."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats, Ints

SparseRow = tuple[Ints, Floats, float, float]


@dataclass(frozen=True, eq=False)
class Rows:
    """`lower <= A c <= upper`, with `A` stored by rows. An absent side is infinite."""

    starts: Ints
    columns: Ints
    values: Floats
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, rows: Iterable[SparseRow]) -> Rows:
        """From `(columns, values, lower, upper)` for each row."""
        listed = list(rows)
        return cls(
            np.cumsum([0] + [len(row[0]) for row in listed]),
            np.concatenate([np.empty(0, np.int64)] + [row[0] for row in listed]).astype(np.int64),
            np.concatenate([np.empty(0)] + [row[1] for row in listed]),
            np.array([row[2] for row in listed], dtype=float),
            np.array([row[3] for row in listed], dtype=float),
        )

    def __len__(self) -> int:
        return len(self.lower)

    def __getitem__(self, row: int) -> SparseRow:
        span = slice(self.starts[row], self.starts[row + 1])
        return self.columns[span], self.values[span], float(self.lower[row]), float(self.upper[row])

    @cached_property
    def row_of_entry(self) -> Ints:
        return np.repeat(np.arange(len(self)), np.diff(self.starts))

    def sum_by_row(self, entries: Floats | Bools) -> Floats:
        """Add up one number for each entry, row by row."""
        return np.bincount(self.row_of_entry, entries, len(self)).astype(float, copy=False)

    def activity(self, point: Floats) -> Floats:
        return self.sum_by_row(self.values * point[self.columns])


@dataclass(frozen=True, eq=False)
class QuadraticProgram:
    """Minimise `cost.c + offset` over `rows`, where the columns `c` are variables, then products.

    Column `size + k` is the product of the two variables `products[k]`, the smaller index first.
    No product is listed twice, and no row holds a column twice or a zero.
    """

    lower: Floats
    upper: Floats
    integer: Bools
    products: Ints
    rows: Rows
    cost: Floats
    offset: float
    # False where the model has no objective, or one that is not quadratic. The cost is then zero.
    has_objective: bool
    # The rows that cuts may come from. The others only shape the relaxation.
    targeted: Bools
    variable_names: Sequence[str]
    row_names: Sequence[str]

    @property
    def size(self) -> int:
        """The number of variables."""
        return len(self.lower)

    def quadratic_part(self, columns: Ints, values: Floats) -> tuple[Ints, Floats]:
        """The factors of a row's products, and their weights."""
        is_product = columns >= self.size
        return self.products[columns[is_product] - self.size], values[is_product]

    def columns_at(self, point: Floats) -> Floats:
        """A point of the variables, followed by its products."""
        return np.concatenate([point, point[self.products[:, 0]] * point[self.products[:, 1]]])
