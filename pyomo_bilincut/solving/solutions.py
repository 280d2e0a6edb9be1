"""Several solutions of one solve: distinct, verified, and each able to load itself."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core import BooleanVar, Var

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.errors import ModelError
from pyomo_bilincut.modeling.intake import components
from pyomo_bilincut.modeling.problem import Problem
from pyomo_bilincut.modeling.statement import clear_imported_suffixes
from pyomo_bilincut.stored import Record

# Two points are distinct if an integer differs, or another variable by this share of its size.
DISTINCT = 1e-3


@dataclass(frozen=True)
class Solution(Record):
    """A feasible solution. `values` has those of the model's free variables, by name.

    The name of another model's variable gets a `'` for as long as it is taken.
    """

    objective: float | None
    values: Mapping[str, float] = field(repr=False)

    def by_variable(self) -> ComponentMap:
        """The values, for the very variables that were solved for. A pickle has lost these."""
        variables = vars(self).get("_variables", {})
        return ComponentMap((variables[name], self.values[name]) for name in variables)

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


def solution_at(problem: Problem, point: Floats) -> Solution:
    model = problem.statement.model
    values, variables, outside = {}, {}, {}
    for variable, level in problem.statement.levels_at(point):
        name, is_outside = variable.name, variable.model() is not model.model()
        if is_outside and (model.model() or model).find_component(name) is not None:
            name += "'"
        while name in values:
            name += "'"
        values[name], variables[name] = level, variable
        if is_outside:
            outside[name] = variable
    solution = Solution(problem.in_model_sense(problem.objective_at(point)), values)
    vars(solution).update(_variables=variables, _outside=outside)
    return solution


class Gallery:
    """The best distinct points so far, best first."""

    def __init__(self, problem: Problem, size: int) -> None:
        self._problem, self.size = problem, size
        self.entries: list[tuple[float, Floats]] = []

    def add(self, objective: float, point: Floats) -> None:
        alike = [entry for entry in self.entries if self._are_alike(entry[1], point)]
        if all(objective < value for value, _ in alike):
            others = [entry for entry in self.entries if not any(entry is each for each in alike)]
            ranked = sorted([*others, (objective, point)], key=lambda entry: entry[0])
            self.entries = ranked[: self.size]

    def _are_alike(self, one: Floats, other: Floats) -> bool:
        problem = self._problem
        size = np.maximum(
            np.maximum(abs(one), abs(other)), np.minimum(problem.upper - problem.lower, 1)
        )
        differs = abs(one - other) > np.where(problem.integer, 0.5, DISTINCT * size)
        return not differs[: len(problem.variables)].any()

    def starts(self, seed: int) -> Callable[[], Floats]:
        """Draws one of its points, with some variables moved to anywhere within their bounds."""
        problem, random = self._problem, np.random.default_rng(seed)

        def draw() -> Floats:
            point = self.entries[random.integers(len(self.entries))][1]
            reach = 10 * (abs(point) + 1)
            lower, upper = np.clip([problem.lower, problem.upper], point - reach, point + reach)
            anywhere = random.uniform(lower - problem.integer / 2, upper + problem.integer / 2)
            share = max(random.random() ** 3, 2 / max(len(point), 1))
            return problem.snapped(np.where(random.random(len(point)) < share, anywhere, point))

        return draw
