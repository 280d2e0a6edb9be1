"""Linear rows in a sparse matrix, and changes to them that lose no point to rounding."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats, Ints
from pyomo_bilincut.core.matrices import sparse
from pyomo_bilincut.core.program import QuadraticProgram

# Some fifty roundings, relative to the size of the numbers in a sum.
ROUNDING = 1e-14
# An entry below this share of its row's largest is beneath an LP solver's tolerances.
RESIDUE = 1e-9
# A centred row has its entries around 1, but its largest no higher than this.
LARGEST_CENTRED = 1e4


@dataclass(frozen=True, eq=False)
class System:
    """`lower <= matrix @ columns <= upper`."""

    matrix: sparse.csr_array
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, program: QuadraticProgram) -> System:
        rows = program.rows
        shape = len(rows), len(program.cost)
        matrix = sparse.csr_array((rows.values, rows.columns, rows.starts), shape, copy=True)
        return cls(matrix, rows.lower, rows.upper)

    @classmethod
    def at_least(cls, matrix: sparse.csr_array, lower: Floats) -> System:
        return cls(matrix, lower, np.full(len(lower), np.inf))

    @classmethod
    def stack(cls, systems: Sequence[System]) -> System:
        return cls(
            sparse.vstack([system.matrix for system in systems], format="csr"),
            np.concatenate([system.lower for system in systems]),
            np.concatenate([system.upper for system in systems]),
        )

    def __len__(self) -> int:
        return len(self.lower)

    def __getitem__(self, rows: Ints | Bools) -> System:
        return System(self.matrix[rows], self.lower[rows], self.upper[rows])

    def entries(self, row: int) -> tuple[Ints, Floats]:
        span = slice(self.matrix.indptr[row], self.matrix.indptr[row + 1])
        return self.matrix.indices[span], self.matrix.data[span]

    @cached_property
    def row_of_entry(self) -> Ints:
        return np.repeat(np.arange(len(self)), np.diff(self.matrix.indptr))

    def sum_by_row(self, entries: Floats | Bools) -> Floats:
        return np.bincount(self.row_of_entry, entries, len(self)).astype(float, copy=False)

    def extreme_sizes(self) -> tuple[Floats, Floats]:
        """The smallest and the largest entry of each row, in size. Both are 1 for an empty row."""
        smallest, largest = np.ones(len(self)), np.ones(len(self))
        filled = np.diff(self.matrix.indptr) > 0
        if filled.any():
            sizes, starts = np.abs(self.matrix.data), self.matrix.indptr[:-1][filled]
            smallest[filled] = np.minimum.reduceat(sizes, starts)
            largest[filled] = np.maximum.reduceat(sizes, starts)
        return smallest, largest

    def entry_ranges(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """The least and the most that each entry adds to its row, for columns within bounds."""
        values, columns = self.matrix.data, self.matrix.indices
        ends = values * lower[columns], values * upper[columns]
        return np.minimum(*ends), np.maximum(*ends)

    def _with_values(self, values: Floats) -> sparse.csr_array:
        matrix = self.matrix.copy()
        matrix.data = values
        matrix.eliminate_zeros()
        return matrix

    def scaled(self, factors: Floats) -> System:
        """Each row times its factor, rounded to a power of two so that the product is exact."""
        factors = np.exp2(np.round(np.log2(factors)))
        matrix = self._with_values(self.matrix.data * factors[self.row_of_entry])
        return System(matrix, self.lower * factors, self.upper * factors)

    def normalised(self) -> System:
        return self.scaled(1.0 / self.extreme_sizes()[1])

    def centred(self) -> System:
        smallest, largest = self.extreme_sizes()
        return self.scaled(np.minimum(np.sqrt(largest / smallest), LARGEST_CENTRED) / largest)

    def one_sided(self) -> System:
        """Every lower side, and then every upper side turned round."""
        matrix = sparse.vstack([self.matrix, -self.matrix], format="csr")
        return System.at_least(matrix, np.concatenate([self.lower, -self.upper]))

    def widened(self, margin: Floats) -> System:
        return System(self.matrix, self.lower - margin, self.upper + margin)

    def without(self, dropped: Bools, lower: Floats, upper: Floats) -> System:
        """Drop some entries, and move the sides by the most that those entries could add."""
        least, most = self.entry_ranges(lower, upper)
        dropped = dropped & np.isfinite(least) & np.isfinite(most)
        return System(
            self._with_values(np.where(dropped, 0.0, self.matrix.data)),
            self.lower - self.sum_by_row(np.where(dropped, most, 0.0)),
            self.upper - self.sum_by_row(np.where(dropped, least, 0.0)),
        )

    def without_residue(self, lower: Floats, upper: Floats, share: float = RESIDUE) -> System:
        """Drop what cancellation left behind, such as the linear terms of `(x - a)*(y - b)`."""
        largest = self.extreme_sizes()[1][self.row_of_entry]
        effect = np.abs(self.matrix.data) * np.maximum(upper - lower, 1.0)[self.matrix.indices]
        return self.without(effect < share * largest, lower, upper)


@dataclass(frozen=True, eq=False)
class Substitution:
    """`old columns = matrix @ new columns + constant`. `reach` is each new column's size."""

    matrix: sparse.csr_array
    constant: Floats
    reach: Floats

    @cached_property
    def _magnitude(self) -> Floats:
        return abs(self.matrix) @ self.reach + np.abs(self.constant)

    def rounding(self, system: System) -> Floats:
        """The most that rounding can move each row, where the new columns are within reach."""
        return ROUNDING * (abs(system.matrix) @ self._magnitude)

    def apply(self, system: System) -> System:
        """The rows in the new columns, widened by what rounding may have cost."""
        matrix = system.matrix @ self.matrix
        matrix.eliminate_zeros()
        matrix.sort_indices()
        shift = system.matrix @ self.constant
        shifted = System(matrix, system.lower - shift, system.upper - shift)
        return shifted.widened(self.rounding(system))
