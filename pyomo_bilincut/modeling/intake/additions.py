"""The variables and rows that a reformulation adds. Each goes by the name of what it stands for."""

from __future__ import annotations

import math
from typing import Any

from pyomo.core import Binary, Block, Constraint, Var
from pyomo.core.base.constraint import ScalarConstraint
from pyomo.core.base.objective import ScalarObjective

from pyomo_bilincut.modeling.intake import folding
from pyomo_bilincut.modeling.intake.components import ADDED


class _Labelled:
    """Only messages and reports read `name`. Pyomo's writers use `getname`, which stays unique."""

    doc: str

    @property
    def name(self) -> str:
        return self.doc


class _Row(_Labelled, ScalarConstraint):
    pass


class _Goal(_Labelled, ScalarObjective):
    pass


class Additions:
    def __init__(self) -> None:
        self.block = Block(concrete=True)
        # Variables, each with its value as an expression in the model's and in earlier ones.
        self.definitions: list[tuple[Any, Any]] = []
        self._count = 0
        # A row needs a variable, even where it is constant.
        self.one = self.binary("1")
        self.one.fix(1)

    def variable(self, label: str, definition: Any = None, **declaration: Any) -> Any:
        variable = self._add(Var(doc=label, **declaration))
        if definition is not None:
            self.definitions.append((variable, definition))
        return variable

    def binary(self, label: str, definition: Any = None) -> Any:
        return self.variable(label, definition, domain=Binary)

    def row(self, label: str, lower: float, body: Any, upper: float) -> None:
        if folding.is_number(body):
            body = self.one + (body - 1)
        low, high = (side if math.isfinite(side) else None for side in (lower, upper))
        self._add(_Row(expr=(body, low) if lower == upper else (low, body, high), doc=label))

    def objective(self, label: str, body: Any, sense: Any) -> Any:
        return self._add(_Goal(expr=body, sense=sense, doc=label))

    @property
    def rows(self) -> list[Any]:
        return list(self.block.component_objects(Constraint))

    def _add(self, component: Any) -> Any:
        self._count += 1
        self.block.add_component(f"{ADDED}{self._count}", component)
        return component
