"""Rows that hold at every feasible point, and that the relaxation lacks.

A balance `sum a_j x_j = b` times a variable `y` is such a row. Water and blending models lack one
or two of its products, such as a concentration times the flow to waste. Without that row, the
relaxation lets a contaminant vanish. A new product is a column here, and no variable of the model.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.rows import Rows, SparseRow
from pyomo_bilincut.separation.rlt.multiplying import Multiple, ProductTable, collected

# A row may bring new products if it has this many already, and at most so many new for each.
LEAST_HAVE, LACK_PER_HAVE = 2, 2
# All rows together may bring this many, and so many more for each of the model's products.
NEW_PRODUCTS, NEW_PER_PRODUCT = 100, 1.0

# A row, and the model's rows that it follows from.
TracedRow = tuple[SparseRow, tuple[int, ...]]


@dataclass(frozen=True, eq=False)
class Extension:
    """A program with implied rows after the model's own, and their products after the model's."""

    model: QuadraticProgram
    program: QuadraticProgram
    # For each implied row, the model's rows that it follows from.
    sources: Sequence[tuple[int, ...]] = ()

    def with_rows(self, traced: Sequence[TracedRow]) -> Extension:
        if not traced:
            return self
        program, (rows, sources) = self.program, zip(*traced, strict=True)
        program = replace(
            program,
            rows=Rows.stack([program.rows, Rows.of(rows)]),
            targeted=np.append(program.targeted, np.ones(len(rows), bool)),
        )
        return Extension(self.model, program, [*self.sources, *sources])

    def traced(self, rows: Iterable[int]) -> tuple[int, ...]:
        """The model's rows behind some of the program's."""
        own = len(self.model.rows)
        found = (
            source for row in rows for source in ((row,) if row < own else self.sources[row - own])
        )
        return tuple(dict.fromkeys(found))


def with_implied_rows(program: QuadraticProgram, box: Box) -> Extension:
    rows = program.rows
    is_linear = rows.sum_by_row(rows.columns >= program.size) == 0
    balances = np.flatnonzero(is_linear & (rows.lower == rows.upper) & program.targeted).tolist()
    if not balances or not len(program.products):
        return Extension(program, program)
    table = ProductTable(program)
    _add_missing_products(table, list(table.multiples(balances)), box)

    implied, sources = [], []
    for column in table.repeats:
        expansion = table.expand(*table.products[column - program.size])
        assert expansion is not None
        implied.append(collected([*expansion[0], (column, -1.0)]))
        sources.append(tuple(sorted(set(expansion[1]))))
    for row, y, _, lack in table.multiples(balances):
        if not lack:
            product, used = table.times(rows[row], y, rows[row][2])
            implied.append(product)
            sources.append((row, *(other for other in used if other != row)))
    kept = [
        place
        for place, (columns, *_) in enumerate(implied)
        if (columns >= program.size).any() and program.targeted[list(sources[place])].all()
    ]
    if not kept:
        return Extension(program, program)
    new = np.array(table.products[len(program.products) :], np.int64).reshape(-1, 2)
    extension = Extension(program, program.with_products(new))
    return extension.with_rows([(implied[at], sources[at]) for at in kept])


def _add_missing_products(table: ProductTable, multiples: list[Multiple], box: Box) -> None:
    """The rows that lack the least come first."""
    most = NEW_PRODUCTS + (1 + NEW_PER_PRODUCT) * len(table.products)
    wanting = [
        m for m in multiples if m.have >= LEAST_HAVE and 0 < m.lack <= LACK_PER_HAVE * m.have
    ]
    for multiple in sorted(wanting, key=lambda m: m.lack / m.have):
        missing = table.missing(multiple)
        # A product with no envelope would free the row of all its force.
        has_envelopes = box.signed[[*missing, multiple.variable]].all()
        if has_envelopes and len(table.products) + len(missing) <= most:
            for x in missing:
                if table.expand(x, multiple.variable) is None:
                    table.add(x, multiple.variable)
