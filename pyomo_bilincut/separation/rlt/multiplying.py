"""Multiply linear rows by variables, and write each product with the columns that there are."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_bilincut.core.aggregation import aliases
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.rows import SparseRow
from pyomo_bilincut.separation.rlt.switches import switches

# The column of the constant 1.
ONE = -1
# What is left of a sum, below this share of its parts, is rounding.
CANCELLED = 1e-12
# The search for multipliers ends after this many pairs of an entry and a product: a quarter second.
MAX_PAIRS = 300_000

Terms = list[tuple[int, float]]


class Multiple(NamedTuple):
    """A linear row and a variable. `have` of their products are columns, and `lack` are not."""

    row: int
    variable: int
    have: int
    lack: int


class ProductTable:
    """Products of aggregated variables meet in one column: the first that the program has."""

    def __init__(self, program: QuadraticProgram) -> None:
        program = with_single_rows_as_bounds(program)
        self._program, self._aliases = program, aliases(program)
        self._switches = switches(program, program.products)
        self._is_fixed = (program.lower == program.upper).tolist()
        self._columns: dict[tuple[int, int], tuple[int, int, int]] = {}
        self._partners: dict[int, set[int]] = defaultdict(set)
        self.products: list[tuple[int, int]] = []
        # The products that are another's column in other words.
        self.repeats: list[int] = []
        for first, second in program.products.tolist():
            self.add(first, second)

    def add(self, first: int, second: int) -> None:
        """Give a product the next column."""
        x, y = self._aliases[first].root, self._aliases[second].root
        column = self._program.size + len(self.products)
        self.products.append((min(first, second), max(first, second)))
        if (x, y) in self._columns:
            self.repeats.append(column)
            return
        self._columns[y, x], self._columns[x, y] = (column, second, first), (column, first, second)
        self._partners[x].add(y)
        self._partners[y].add(x)

    def expand(self, x: int, y: int) -> tuple[Terms, tuple[int, ...]] | None:
        """`x*y` as a sum of columns, and the rows that say so. None if it has no column."""
        program, alias = self._program, self._aliases
        if self._is_fixed[x] and (alias[x].root, alias[y].root) not in self._columns:
            return [(y, float(program.lower[x]))], ()
        if (known := self._columns.get((alias[x].root, alias[y].root))) is not None:
            column, p, q = known
            (a, b, by_x), (c, d, by_y) = self._in_terms_of(x, p), self._in_terms_of(y, q)
            return [(column, a * c), (p, a * d), (q, b * c), (ONE, b * d)], by_x + by_y
        if (switch := self._switches.get((y, x))) is not None:
            rest, on, row = switch
            return [(y, on), (x, rest), (ONE, -rest * on)], (row,)
        return None

    def _in_terms_of(self, x: int, other: int) -> tuple[float, float, tuple[int, ...]]:
        if x == other:
            return 1.0, 0.0, ()
        own, its = self._aliases[x], self._aliases[other]
        slope = own.slope / its.slope
        return slope, own.offset - slope * its.offset, own.rows + its.rows

    def multiples(self, rows: Iterable[int]) -> Iterator[Multiple]:
        """Each of the linear rows with each variable that multiplies one of its entries."""
        pairs = 0
        for row in rows:
            columns = self._program.rows[row][0].tolist()
            roots = [self._aliases[column].root for column in columns]
            if len(set(roots)) < 2:
                continue
            counts = Counter(y for root in roots for y in self._partners.get(root, ()))
            pairs += counts.total()
            if pairs > MAX_PAIRS:
                return
            spare = [x for x in columns if self._is_fixed[x] or self._program.integer[x]]
            for y, have in sorted(counts.items()):
                linear = sum(
                    y not in self._partners.get(self._aliases[x].root, ())
                    and self.expand(x, y) is not None
                    for x in spare
                )
                yield Multiple(row, y, have, len(columns) - have - linear)

    def missing(self, multiple: Multiple) -> list[int]:
        """The row's variables whose product with the multiplier has no column."""
        columns = self._program.rows[multiple.row][0].tolist()
        return [x for x in columns if self.expand(x, multiple.variable) is None]

    def times(self, row: SparseRow, y: int, side: float) -> tuple[SparseRow, tuple[int, ...]]:
        """`y*(body - side)` as the sides and entries of an equality, and the rows that it uses."""
        terms = [(y, -side)]
        sources: list[int] = []
        for x, weight in zip(row[0].tolist(), row[1].tolist(), strict=True):
            expansion = self.expand(x, y)
            assert expansion is not None, "the caller has added what was missing"
            terms += [(column, weight * value) for column, value in expansion[0]]
            sources += expansion[1]
        return collected(terms), tuple(sorted(set(sources)))


def with_single_rows_as_bounds(program: QuadraticProgram) -> QuadraticProgram:
    """Many models write `x >= 0` or `x == 7` as a row."""
    rows = program.rows.take(program.rows.lengths == 1)
    rows = rows.take((np.abs(rows.values) == 1) & (rows.columns < program.size))
    ends = np.sort([rows.lower * rows.values, rows.upper * rows.values], axis=0)
    lower, upper = program.lower.copy(), program.upper.copy()
    np.maximum.at(lower, rows.columns, ends[0])
    np.minimum.at(upper, rows.columns, ends[1])
    return replace(program, lower=lower, upper=upper)


def collected(terms: Terms) -> SparseRow:
    """The row that says that these terms add up to zero."""
    totals: dict[int, float] = defaultdict(float)
    sizes: dict[int, float] = defaultdict(float)
    for column, value in terms:
        totals[column] += value
        sizes[column] += abs(value)
    left = {key: total for key, total in totals.items() if abs(total) > CANCELLED * sizes[key]}
    side, columns = 0.0 - left.pop(ONE, 0.0), sorted(left)
    return np.array(columns, np.int64), np.array([left[key] for key in columns], float), side, side
