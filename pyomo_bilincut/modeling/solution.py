"""A point of the user's model as values by name, which can load itself."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from pyomo.core import BooleanVar, Var

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.errors import ModelError
from pyomo_bilincut.modeling.intake import components
from pyomo_bilincut.modeling.problem import Problem
from pyomo_bilincut.modeling.statement import clear_imported_suffixes
from pyomo_bilincut.modeling.verify import faults
from pyomo_bilincut.stored import Record


@dataclass(frozen=True)
class Solution(Record):
    """A feasible solution. `values` has those of the model's free variables, by name.

    The name of another model's variable gets a `'` for as long as it is taken.
    """

    objective: float | None
    values: Mapping[str, float] = field(repr=False)

    def by_variable(self) -> Iterator[tuple[Any, float]]:
        """The very variables that were solved for, with their values. A pickle has lost these."""
        return ((v, self.values[name]) for name, v in vars(self).get("_variables", {}).items())

    def load(self, model: Any) -> None:
        """Give the values to the model that was solved, or to a clone of it."""
        components.require_concrete(model)
        every = components.every(model.model() or model, (Var, BooleanVar))
        members = (data for component in every for data in component.values())
        variables = {data.name: data for data in members if data.model() is model.model()}
        # A clone shares the variables of other models.
        variables |= vars(self).get("_outside", {})
        for name in self.values.keys() - variables.keys():
            raise ModelError(
                f"'{model.name}' has no variable '{name}'. Load a solution into the model that "
                "was solved, or into a clone of it."
            )
        for name, level in self.values.items():
            if not variables[name].fixed:
                variables[name].set_value(level, skip_validation=True)
        clear_imported_suffixes(model)


@dataclass(frozen=True)
class NearestMiss(Solution):
    """A point that keeps the bounds and has whole integers, but breaks some constraints."""

    # The name of each, and the amount if it has one. The largest comes first.
    violations: tuple[tuple[str, float | None], ...] = ()


def violations_at(problem: Problem, point: Floats) -> tuple[tuple[str, float | None], ...]:
    """The constraints that the point breaks, each with its largest miss, and the largest first."""
    misses: dict[str, float | None] = {}
    for fault in sorted(faults(problem, point), key=lambda fault: -(fault.miss or math.inf)):
        misses.setdefault(fault.name, fault.miss)
    return tuple(misses.items())


def nearest_miss_at(problem: Problem, point: Floats) -> NearestMiss:
    return _named(NearestMiss, problem, point, None, violations_at(problem, point))


def solution_at(problem: Problem, point: Floats) -> Solution:
    return _named(Solution, problem, point, problem.in_model_sense(problem.objective_at(point)))


def _named(kind: Any, problem: Problem, point: Floats, objective: float | None, *more: Any) -> Any:
    statement, model = problem.statement, problem.statement.model
    values, variables, outside, whole = {}, {}, {}, model.model()
    names, index = statement.extraction.program.variable_names, statement.index
    for variable, level in statement.levels_at(point):
        name = variable.name if variable.ctype is BooleanVar else names[index[id(variable)]]
        is_outside = variable.model() is not whole
        if is_outside and (whole or model).find_component(name) is not None:
            name += "'"
        while name in values:
            name += "'"
        values[name], variables[name] = level, variable
        if is_outside:
            outside[name] = variable
    solution = kind(objective, values, *more)
    vars(solution).update(_variables=variables, _outside=outside)
    return solution
