"""What the cuts were made from, kept so that later changes can be named."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.core import Constraint, Param, maximize, value
from pyomo.core.base.block import BlockData
from pyomo.core.base.param import ParamData
from pyomo.core.expr import identify_mutable_parameters, identify_variables

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.errors import ModelError
from pyomo_bilincut.modeling.intake import components
from pyomo_bilincut.modeling.intake.extraction import Extraction
from pyomo_bilincut.modeling.intake.polynomials import Polynomial, Reader, read_box


@dataclass(frozen=True, eq=False)
class Snapshot:
    extraction: Extraction
    # Written out, since a row that is deleted forgets its name.
    row_names: list[str]
    # The values of mutable Params, and of the variables that were assumed to stay fixed.
    constants: ComponentMap
    # Cuts hold whatever the objective is, but a block may hold a copy of it.
    copies_objective: bool

    @classmethod
    def of(cls, model: BlockData, extraction: Extraction, *, copies_objective: bool) -> Snapshot:
        constants = ComponentMap(
            (data, value(data, exception=False))
            for param in components.every(model.model() or model, Param)
            if param.mutable
            for data in param.sparse_values()
        )
        if extraction.fixed_are_constants:
            constants.update((fixed, fixed.value) for fixed in components.fixed_variables(model))
        return cls(extraction, list(extraction.program.row_names), constants, copies_objective)

    def mutable_param(self) -> ParamData | None:
        """One of the mutable Params that the block depends on, if there are any."""
        if not any(isinstance(constant, ParamData) for constant in self.constants):
            return None
        extraction = self.extraction
        copied = extraction.objectives if self.copies_objective else []
        expressions = chain(
            (component.expr for component in chain(extraction.constraints, copied)),
            (bound for v in extraction.variables for bound in (v.lower, v.upper)),
        )
        return next(chain.from_iterable(map(_params_in, expressions)), None)

    def changes(self, model: BlockData) -> list[str]:
        """What differs in `model`, in ways that may make the block invalid."""
        # Fixing a variable only shrinks the feasible set. Its bounds tell if it lies outside.
        free = [v for v in components.fixed_variables(model) if v not in self.constants]
        with components.freed(free):
            found = [*self._row_changes(model), *self._objective_changes()]
        return [*found, *self._variable_changes()]

    def _row_changes(self, model: BlockData) -> Iterator[str]:
        active = ComponentSet(components.unconditional(model, Constraint))
        reader = Reader()
        for index, constraint in enumerate(self.extraction.constraints):
            name = self.row_names[index]
            if constraint not in active:
                yield f"The row '{name}' was removed or deactivated."
                continue
            try:
                now = reader.row(constraint)
            except ModelError as error:
                yield str(error)
                continue
            columns, values, lower, upper = self.extraction.program.rows[index]
            if now is None or _weights(now[0]) != self._old_weights(columns, values):
                yield f"The terms of the row '{name}' changed{self._causes(constraint.expr)}."
            elif now[1:] != (lower, upper):
                yield f"A side of the row '{name}' changed{self._causes(constraint.expr)}."

    def _objective_changes(self) -> Iterator[str]:
        objective, program = self.extraction.objective, self.extraction.program
        if objective is None or not self.copies_objective:
            return
        try:
            now = Reader().polynomial(objective, objective.expr)
        except ModelError as error:
            yield str(error)
            return
        sign = -1.0 if objective.sense == maximize else 1.0
        columns = np.flatnonzero(program.cost)
        before = self._old_weights(columns, sign * program.cost[columns]), sign * program.offset
        if now is None or (_weights(now), now.constant) != before:
            yield f"The objective '{objective.name}' changed{self._causes(objective.expr)}."

    def _variable_changes(self) -> Iterator[str]:
        program = self.extraction.program
        for index, variable in enumerate(self.extraction.variables):
            try:
                (lower,), (upper,), (is_integer,) = read_box([variable])
            except ModelError as error:
                yield str(error)
                continue
            if lower < program.lower[index] or upper > program.upper[index]:
                yield (
                    f"The range of '{variable.name}' grew from "
                    f"[{program.lower[index]:g}, {program.upper[index]:g}] "
                    f"to [{lower:g}, {upper:g}]{self._causes(variable.lower, variable.upper)}."
                )
            if program.integer[index] and not is_integer:
                yield f"The variable '{variable.name}' is no longer integer."

    def _old_weights(self, columns: Ints, values: Floats) -> dict[tuple[int, ...], float]:
        program, variables = self.extraction.program, self.extraction.variables

        def key(column: int) -> tuple[int, ...]:
            members = [column] if column < program.size else program.products[column - program.size]
            return tuple(sorted(id(variables[member]) for member in members))

        return dict(zip(map(key, columns.tolist()), values.tolist(), strict=True))

    def _causes(self, *expressions: Any) -> str:
        """The constants in `expressions` that are not what they were, as the end of a sentence."""
        leaves = ComponentSet(
            leaf
            for part in expressions
            for leaf in chain(_params_in(part), identify_variables(part))
        )
        causes = []
        for leaf in leaves:
            if leaf not in self.constants:
                continue
            before, now = self.constants[leaf], value(leaf, exception=False)
            kind = "Param" if isinstance(leaf, ParamData) else "fixed variable"
            if not leaf.is_fixed():
                causes.append(f"the variable '{leaf.name}' is no longer fixed")
            elif now != before:
                causes.append(f"the {kind} '{leaf.name}' went from {before} to {now}")
        return f": {', '.join(causes)}" if causes else ""


def _weights(polynomial: Polynomial) -> dict[tuple[int, ...], float]:
    weights: dict[tuple[int, ...], float] = {(key,): w for key, w in polynomial.linear.items()}
    return weights | polynomial.quadratic


def _params_in(expression: Any) -> Iterator[ParamData]:
    """Units count as mutable parameters too, and are left out."""
    return (leaf for leaf in identify_mutable_parameters(expression) if isinstance(leaf, ParamData))
