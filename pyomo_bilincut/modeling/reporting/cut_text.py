"""A cut as the user sees it: where it comes from, and its mathematics in the model's names."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pyomo_bilincut.core.cuts import ConicCut, LinearCut
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.modeling.forms.selection import columns_of
from pyomo_bilincut.stored import Record
from pyomo_bilincut.theory.inequality import format_sum


@dataclass(frozen=True, eq=False)
class Cut(Record):
    """One cut, and the names of the rows that it comes from. It prints as an inequality."""

    kind: str
    rows: tuple[str, ...]
    text: str = field(repr=False)

    def __str__(self) -> str:
        return self.text

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_cut" in state:  # Versions 1 to 3 held the cut itself.
            state["text"] = _text(state.pop("_column_names"), **vars(state.pop("_cut")))
        vars(self).update(state)


def describe(program: QuadraticProgram, cuts: list[LinearCut | ConicCut]) -> Iterator[Cut]:
    columns = np.unique(np.concatenate([np.empty(0, int), *map(columns_of, cuts)]))
    products = columns[columns >= program.size]
    pairs = program.products[products - program.size]
    variables = np.union1d(columns[columns < program.size], pairs.ravel())
    names = {variable: program.variable_names[variable] for variable in variables.tolist()}
    for column, (first, second) in zip(products.tolist(), pairs.tolist(), strict=True):
        names[column] = f"{names[first]}*{names[second]}"
    row_names = {row: program.row_names[row] for row in {r for cut in cuts for r in cut.sources}}
    for cut in cuts:
        rows = tuple(dict.fromkeys(row_names[row] for row in cut.sources))
        yield Cut(cut.kind, rows, _text(names, **vars(cut)))


def _text(names: Mapping[int, str], **cut: Any) -> str:
    """From the fields of a linear or a conic cut."""
    if "inequality" in cut:
        factors = [[_factor_text(names, each) for each in pair] for pair in cut["factors"]]
        return str(cut["inequality"].format(factors))
    terms = zip(
        cut["values"].tolist(), map(names.__getitem__, cut["columns"].tolist()), strict=True
    )
    return f"{format_sum(terms)} >= {cut['rhs']:.6g}"


def _factor_text(names: Mapping[int, str], factor: tuple[int, float, float] | None) -> str:
    if factor is None:
        return "1"
    variable, zero, one = factor
    name, width = names[variable], one - zero
    parts = [(1.0, name), (-zero, "")] if width > 0 else [(zero, ""), (-1, name)]
    text = name if zero == 0 and width > 0 else f"({format_sum(parts)})"
    return text if abs(width) == 1 else f"({text}/{abs(width):.6g})"
