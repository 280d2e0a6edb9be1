"""A program's columns as Pyomo expressions."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from pyomo.core import quicksum
from pyomo.core.base.units_container import UnitsError, units

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.modeling.intake import folding
from pyomo_bilincut.modeling.intake.extraction import Extraction
from pyomo_bilincut.modeling.writer import ExpressionWriter

# From a column's index to the expression that stands for it.
ColumnMap = Callable[[int], Any]


class Columns:
    """Maps a column to its variable or part of the model, or to the product of two.

    Each is divided by its unit. The program holds pure numbers, so whatever is written from it is
    then dimensionless, and a model that had consistent units still has them.
    """

    def __init__(self, extraction: Extraction, stand_ins: Any = None) -> None:
        """`stand_ins` are written for the auxiliary variables, in place of their parts."""
        model, self._variables = extraction.model, [*extraction.variables, *(stand_ins or ())]
        self._definitions = dict(model.definitions)
        self._write = ExpressionWriter(model.graph, self._variable, extraction.expressions)
        self._size, self._products = model.size, model.program.products
        self._known: dict[int, Any] = {}

    def _variable(self, index: int) -> Any:
        is_own = index < len(self._variables)
        return self._variables[index] if is_own else self._write(self._definitions[index])

    def __call__(self, column: int) -> Any:
        if column not in self._known:
            if column < self._size:
                self._known[column] = dimensionless(self._variable(column))
            else:
                first, second = self._products[column - self._size].tolist()
                self._known[column] = self(first) * self(second)
        return self._known[column]


def dimensionless(part: Any) -> Any:
    if part.is_variable_type():
        unit = part.get_units()
    elif any(map(_has_unit, folding.new_nodes([part], {}))):
        try:
            unit = units.get_units(part)
        except UnitsError:  # The model's own are not consistent.
            unit = None
    else:
        unit = None
    return part if unit is None else (1 / unit) * part


def _has_unit(node: Any) -> bool:
    if node.is_expression_type() or node.is_constant():
        return False
    return not node.is_component_type() or node.get_units() is not None


def weighted_sum(column: ColumnMap, columns: Ints, values: Floats) -> Any:
    entries = zip(columns.tolist(), values.tolist(), strict=True)
    return quicksum(value * column(index) for index, value in entries)
