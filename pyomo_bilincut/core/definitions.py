"""Defined products: variables that an equality ties to one product, as in `w == x*y`."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.rows import Rows, Substitution


@dataclass(frozen=True, eq=False)
class Definitions:
    """`x[variables] = slope*columns[products] + offset`, by the `rows`. No variable is in twice."""

    rows: Ints
    variables: Ints
    products: Ints
    slope: Floats
    offset: Floats

    @classmethod
    def of(cls, program: QuadraticProgram) -> Definitions:
        table = program.rows
        rows = np.flatnonzero((np.diff(table.starts) == 2) & (table.lower == table.upper))
        entries = table.starts[rows, None] + np.arange(2)
        entries = np.take_along_axis(entries, np.argsort(table.columns[entries]), axis=1)
        variables, products = table.columns[entries].T
        defining = np.flatnonzero((variables < program.size) & (products >= program.size))
        chosen = defining[np.unique(variables[defining], return_index=True)[1]]
        own, other = table.values[entries[chosen]].T
        rows = rows[chosen]
        return cls(rows, variables[chosen], products[chosen], -other / own, table.lower[rows] / own)

    def in_products(self, rows: Rows, box: Box) -> Rows:
        """The program's rows with each defined variable replaced by its product.

        A defining row would vanish, so it becomes its variable's bounds.
        """
        if not len(self.rows):
            return rows
        count, sides = len(self.rows), (box.lower[self.variables], box.upper[self.variables])
        bounds = Rows(np.arange(count + 1), self.variables, np.ones(count), *sides)
        order = np.arange(len(rows))
        order[self.rows] = len(rows) + np.arange(len(self.rows))
        replacement = _replacing(self.variables, self.products, self.slope, self.offset, box)
        return replacement.apply(Rows.stack([rows, bounds]).take(order))

    def as_variables(self, box: Box) -> Substitution:
        """Replaces products by the variables that stand for them."""
        products, first = np.unique(self.products, return_index=True)
        slope, offset = 1.0 / self.slope[first], -self.offset[first] / self.slope[first]
        return _replacing(products, self.variables[first], slope, offset, box)


def _replacing(old: Ints, new: Ints, slope: Floats, offset: Floats, box: Box) -> Substitution:
    width = len(box.reach)
    columns, values, constant = np.arange(width), np.ones(width), np.zeros(width)
    columns[old], values[old], constant[old] = new, slope, offset
    return Substitution(columns[:, None], values[:, None], constant, box.reach)
