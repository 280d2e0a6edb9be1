"""A program's columns as Pyomo expressions."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from pyomo.core import quicksum

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.modeling.intake.extraction import Extraction

# From a column's index to the expression that stands for it.
ColumnMap = Callable[[int], Any]


class Columns:
    """Maps a column to its variable, or to the product of its two variables.

    Each variable is divided by its unit. The program holds pure numbers, so whatever is written
    from it is then dimensionless, and a model that had consistent units still has them.
    """

    def __init__(self, extraction: Extraction) -> None:
        self._variables = extraction.variables
        self._products = extraction.program.products
        self._known: dict[int, Any] = {}

    def __call__(self, column: int) -> Any:
        if column not in self._known:
            self._known[column] = self._build(column)
        return self._known[column]

    def _build(self, column: int) -> Any:
        if column >= len(self._variables):
            first, second = self._products[column - len(self._variables)].tolist()
            return self(first) * self(second)
        variable = self._variables[column]
        unit = variable.get_units()
        return variable if unit is None else (1 / unit) * variable


def weighted_sum(column: ColumnMap, columns: Ints, values: Floats) -> Any:
    entries = zip(columns.tolist(), values.tolist(), strict=True)
    return quicksum(value * column(index) for index, value in entries)
