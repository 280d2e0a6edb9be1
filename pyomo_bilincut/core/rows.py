"""Sparse linear rows, and changes to them that lose no point to rounding.

They are plain NumPy arrays: on a node's small matrices, SciPy's checks cost more than the work.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats, Ints
from pyomo_bilincut.core.tolerances import ROUNDING

SparseRow = tuple[Ints, Floats, float, float]

# An entry below this share of its row's largest is beneath an LP solver's tolerances.
RESIDUE = 1e-9
# A centred row has its entries around 1, but its largest no higher than this.
LARGEST_CENTRED = 1e4


def rounding_share(counts: Ints) -> Floats:
    """Of sums with this many terms. They are added one by one, so a long one loses more."""
    return np.maximum(ROUNDING, counts * np.finfo(float).eps)


def starts_of(row_of_item: Ints, row_count: int) -> Ints:
    return np.concatenate([[0], np.bincount(row_of_item, minlength=row_count).cumsum()])


def spans(starts: Ints, chosen: Ints) -> tuple[Ints, Ints]:
    """The items of the chosen groups in turn, and for each its group's place among the chosen."""
    lengths = starts[chosen + 1] - starts[chosen]
    owner = np.repeat(np.arange(len(chosen)), lengths)
    return np.arange(len(owner)) + (starts[chosen] - lengths.cumsum() + lengths)[owner], owner


@dataclass(frozen=True, eq=False)
class Rows:
    """`lower <= A c <= upper`, with `A` stored by rows. An absent side is infinite.

    No row holds a column twice or a zero.
    """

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

    @classmethod
    def summed(
        cls, row: Ints, columns: Ints, values: Floats, lower: Floats, upper: Floats | None = None
    ) -> Rows:
        """From entries in any order. Those in one place are added up."""
        used = values != 0
        width = int(columns.max(initial=0)) + 1
        keys, slot = np.unique((row * width + columns)[used], return_inverse=True)
        totals = np.bincount(slot, values[used], len(keys)).astype(float, copy=False)
        row, columns = np.divmod(keys[totals != 0], width)
        upper = np.full(len(lower), np.inf) if upper is None else upper
        return cls(starts_of(row, len(lower)), columns, totals[totals != 0], lower, upper)

    @classmethod
    def stack(cls, parts: Sequence[Rows]) -> Rows:
        offsets = np.cumsum([0] + [len(part.values) for part in parts])
        starts = [part.starts[:-1] + offset for part, offset in zip(parts, offsets, strict=False)]
        fields = zip(*((p.columns, p.values, p.lower, p.upper) for p in parts), strict=True)
        return cls(np.concatenate([*starts, offsets[-1:]]), *map(np.concatenate, fields))

    def __len__(self) -> int:
        return len(self.lower)

    def __getitem__(self, row: int) -> SparseRow:
        span = slice(self.starts[row], self.starts[row + 1])
        return self.columns[span], self.values[span], float(self.lower[row]), float(self.upper[row])

    def take(self, rows: Ints | Bools) -> Rows:
        chosen = np.flatnonzero(rows) if rows.dtype == bool else rows.astype(np.int64, copy=False)
        entries, owner = spans(self.starts, chosen)
        matrix = starts_of(owner, len(chosen)), self.columns[entries], self.values[entries]
        return Rows(*matrix, self.lower[chosen], self.upper[chosen])

    @cached_property
    def lengths(self) -> Ints:
        return self.starts[1:] - self.starts[:-1]

    @cached_property
    def row_of_entry(self) -> Ints:
        return np.repeat(np.arange(len(self)), self.lengths)

    def sum_by_row(self, entries: Floats | Bools) -> Floats:
        """Add up one number for each entry, row by row."""
        return np.bincount(self.row_of_entry, entries, len(self)).astype(float, copy=False)

    def activity(self, point: Floats) -> Floats:
        return self.sum_by_row(self.values * point[self.columns])

    def combined(self, weights: Floats, width: int) -> Floats:
        """The sum of the rows, each times its weight."""
        entries = weights[self.row_of_entry] * self.values
        return np.bincount(self.columns, entries, width).astype(float, copy=False)

    def magnitude(self, sizes: Floats) -> Floats:
        """The size of each row's terms together, for columns of these sizes."""
        return self.sum_by_row(np.abs(self.values) * sizes[self.columns])

    def dense(self, width: int) -> Floats:
        matrix = np.zeros((len(self), width))
        matrix[self.row_of_entry, self.columns] = self.values
        return matrix

    def extreme_sizes(self) -> tuple[Floats, Floats]:
        """The smallest and the largest entry of each row, in size. Both are 1 for an empty row."""
        smallest, largest, filled = np.ones(len(self)), np.ones(len(self)), self.lengths > 0
        if len(self.values):
            sizes, starts = np.abs(self.values), self.starts[:-1][filled]
            smallest[filled] = np.minimum.reduceat(sizes, starts)
            largest[filled] = np.maximum.reduceat(sizes, starts)
        return smallest, largest

    def entry_ranges(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """The least and the most that each entry adds to its row, for columns within bounds."""
        ends = self.values * lower[self.columns], self.values * upper[self.columns]
        return np.minimum(*ends), np.maximum(*ends)

    def between(self, lower: Floats, upper: Floats) -> Rows:
        return Rows(self.starts, self.columns, self.values, lower, upper)

    def with_values(self, values: Floats) -> Rows:
        """Other values for the same entries. Those that are zero go."""
        if values.all():
            return Rows(self.starts, self.columns, values, self.lower, self.upper)
        kept = values != 0
        starts = starts_of(self.row_of_entry[kept], len(self))
        return Rows(starts, self.columns[kept], values[kept], self.lower, self.upper)

    def scaled(self, factors: Floats) -> Rows:
        """Each row times its factor, rounded to a power of two so that the product is exact."""
        factors = np.exp2(np.round(np.log2(factors)))
        rows = self.with_values(self.values * factors[self.row_of_entry])
        return rows.between(self.lower * factors, self.upper * factors)

    def normalised(self) -> Rows:
        return self.scaled(1.0 / self.extreme_sizes()[1])

    def centred(self) -> Rows:
        smallest, largest = self.extreme_sizes()
        return self.scaled(np.minimum(np.sqrt(largest / smallest), LARGEST_CENTRED) / largest)

    def one_sided(self) -> Rows:
        """Every lower side, and then every upper side turned round."""
        free = np.full(len(self), np.inf)
        turned = Rows(self.starts, self.columns, -self.values, -self.upper, free)
        return Rows.stack([self.between(self.lower, free), turned])

    def widened(self, margin: Floats | float) -> Rows:
        return self.between(self.lower - margin, self.upper + margin)

    def without(self, dropped: Bools, lower: Floats, upper: Floats) -> Rows:
        """Drop some entries, and move the sides by the most that those entries could add."""
        if not dropped.any():
            return self
        least, most = self.entry_ranges(lower, upper)
        dropped = dropped & np.isfinite(least) & np.isfinite(most)
        sides = []
        for outwards, side, end in ((-1.0, self.lower, most), (1.0, self.upper, least)):
            parts = np.where(dropped, end, 0.0)
            size = self.sum_by_row(np.abs(parts))
            rounding = rounding_share(self.lengths) * np.where(size > 0, size + np.abs(side), 0.0)
            sides.append(side - self.sum_by_row(parts) + outwards * rounding)
        return self.with_values(np.where(dropped, 0.0, self.values)).between(*sides)

    def without_residue(self, lower: Floats, upper: Floats, share: float = RESIDUE) -> Rows:
        """Drop what cancellation left behind, such as the linear terms of `(x - a)*(y - b)`."""
        largest = self.extreme_sizes()[1][self.row_of_entry]
        effect = np.abs(self.values) * np.maximum(upper - lower, 1.0)[self.columns]
        return self.without(effect < share * largest, lower, upper)


@dataclass(frozen=True, eq=False)
class Substitution:
    """Old column `j` is `constant[j] + weights[j] . new[targets[j]]`.

    `reach` is each new column's size.
    """

    targets: Ints
    weights: Floats
    constant: Floats
    reach: Floats

    def old_point(self, new: Floats) -> Floats:
        return (self.weights * new[self.targets]).sum(axis=1) + self.constant

    def new_cost(self, cost: Floats) -> Floats:
        """Without its constant part."""
        parts = cost[:, None] * self.weights
        return np.bincount(self.targets.ravel(), parts.ravel(), len(self.reach)).astype(float)

    @cached_property
    def sizes(self) -> Floats:
        """The size of what is added up for each old column."""
        return (np.abs(self.weights) * self.reach[self.targets]).sum(axis=1) + np.abs(self.constant)

    def rounding(self, rows: Rows) -> Floats:
        """The most that rounding can move each row, where the new columns are within reach."""
        return rounding_share(rows.lengths) * rows.magnitude(self.sizes)

    def exactly(self, rows: Rows) -> Rows:
        """The rows in the new columns, as the arithmetic gives them."""
        shift = rows.activity(self.constant)
        return Rows.summed(
            np.repeat(rows.row_of_entry, self.targets.shape[1]),
            self.targets[rows.columns].ravel(),
            (rows.values[:, None] * self.weights[rows.columns]).ravel(),
            rows.lower - shift,
            rows.upper - shift,
        )

    def apply(self, rows: Rows) -> Rows:
        """The rows in the new columns, widened by what rounding may have cost."""
        return self.exactly(rows).widened(self.rounding(rows))
