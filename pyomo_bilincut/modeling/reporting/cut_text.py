"""A cut as the user sees it: where it comes from, and its mathematics in the model's names."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from pyomo_bilincut.core.cuts import ConicCut, Factor, LinearCut
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.modeling.forms.selection import columns_of
from pyomo_bilincut.theory.inequality import format_sum


@dataclass(frozen=True, eq=False)
class Cut:
    """One cut, and the names of the rows that it comes from. It prints as an inequality."""

    kind: str
    rows: tuple[str, ...]
    _cut: LinearCut | ConicCut = field(repr=False)
    _column_names: dict[int, str] = field(repr=False)

    def __str__(self) -> str:
        cut = self._cut
        if isinstance(cut, ConicCut):
            return cut.inequality.format([(self._text(x), self._text(y)) for x, y in cut.factors])
        names = [self._column_names[column] for column in cut.columns.tolist()]
        body = format_sum(zip(cut.values, names, strict=True))
        return f"{body} >= {cut.rhs:.6g}"

    def _text(self, factor: Factor | None) -> str:
        if factor is None:
            return "1"
        name, width = self._column_names[factor.variable], factor.one - factor.zero
        parts = [(1.0, name), (-factor.zero, "")] if width > 0 else [(factor.zero, ""), (-1, name)]
        text = name if factor.zero == 0 and width > 0 else f"({format_sum(parts)})"
        return text if abs(width) == 1 else f"({text}/{abs(width):.6g})"


def describe(program: QuadraticProgram, cuts: list[LinearCut | ConicCut]) -> Iterator[Cut]:
    """Names are copied, so that a description outlives the model and pickles without it."""
    columns = np.unique(np.concatenate([np.empty(0, int), *map(columns_of, cuts)]))
    products = columns[columns >= program.size]
    pairs = program.products[products - program.size]
    variables = np.union1d(columns[columns < program.size], pairs.ravel())
    names = {variable: program.variable_names[variable] for variable in variables.tolist()}
    for column, (first, second) in zip(products.tolist(), pairs.tolist(), strict=True):
        names[column] = f"{names[first]}*{names[second]}"
    row_names = {row: program.row_names[row] for row in {r for cut in cuts for r in cut.sources}}
    for cut in cuts:
        yield Cut(cut.kind, tuple(dict.fromkeys(row_names[row] for row in cut.sources)), cut, names)
