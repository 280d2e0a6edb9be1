"""Prices by the user's own constraints and variables."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core import Constraint

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.modeling.intake import components
from pyomo_bilincut.modeling.statement import Statement


class Prices(NamedTuple):
    duals: ComponentMap
    reduced_costs: ComponentMap


class PricedComponents:
    """Those of a model as it is solved. The rows that a transformation added have the price 0."""

    def __init__(self, statement: Statement) -> None:
        self.model, self._written = statement.extraction.model, statement.extraction
        self._rows = components.active_members(statement.model, Constraint)

    def point_of(self, values: Iterable[tuple[Any, float]]) -> Floats:
        levels, program = ComponentMap(values), self.model.program
        point = np.array([levels.get(each, 0.0) for each in self._written.variables], float)
        return np.clip(point, program.lower, program.upper)

    def prices(self, sources: Sequence[int], of_rows: Floats, of_bounds: Floats) -> Prices:
        """From the multipliers for minimising: those of rows with these sources, and of bounds."""
        sign, owners = self.model.sign, [self._written.owners[source] for source in sources]
        duals = ComponentMap((row, 0.0) for row in (*self._rows, *owners))
        for owner, price in zip(owners, (sign * of_rows).tolist(), strict=True):
            duals[owner] += price
        for source in self.model.complementarities:
            duals.pop(self._written.owners[source], None)
        costs = zip(self._written.variables, (sign * of_bounds + 0.0).tolist(), strict=True)
        return Prices(duals, ComponentMap(each for each in costs if each[0].is_numeric_type()))
