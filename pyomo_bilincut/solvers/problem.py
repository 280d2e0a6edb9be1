"""A whole model as a solver needs it: the quadratic program and whatever that leaves out."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentSet
from pyomo.common.modeling import unique_component_name
from pyomo.core import ConcreteModel, Objective, SOSConstraint
from pyomo.core.expr import RangedExpression, identify_variables, is_fixed

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.errors import ModelError
from pyomo_bilincut.modeling.components import require_concrete
from pyomo_bilincut.modeling.extraction import Extraction, extract
from pyomo_bilincut.modeling.record import blocks_in_force, remove_cuts, suspend
from pyomo_bilincut.solvers.expressions import Functions, rebuild

_REMEDIES = {
    "Disjunct": "Apply gdp.bigm or gdp.hull first",
    "Disjunction": "Apply gdp.bigm or gdp.hull first",
    "LogicalConstraint": "Apply core.logical_to_linear first",
    "Complementarity": "Apply an mpec transformation first",
    "Arc": "Apply network.expand_arcs first",
}


class Problem:
    """A point lists the program's variables, then those that only the other parts use."""

    def __init__(self, model: Any, *, keep_cuts: bool = False) -> None:
        """What a bilincut transformation did may be stale, so it counts only if `keep_cuts`."""
        require_concrete(model)
        self._model, self._keep_cuts = model, keep_cuts
        with ExitStack() as undo:
            suspend([] if keep_cuts else blocks_in_force(model), undo)
            self._read(model)

    def _read(self, model: Any) -> None:
        self.extraction = extraction = extract(model, fixed_are_constants=True)
        _refuse_what_no_solver_takes(extraction)
        self.program = program = extraction.program
        self.objective = extraction.objective

        sets = [sorted(sos.get_items(), key=lambda item: item[1]) for sos in extraction.other]
        used = ComponentSet(variable for members in sets for variable, _ in members)
        for owner in extraction.nonlinear + ([self.objective] if self.is_nonlinear_goal else []):
            used.update(identify_variables(owner.expr, include_fixed=False))
        known = set(map(id, extraction.variables))
        extra = [variable for variable in used if id(variable) not in known]
        for variable in extraction.irregular + extra:
            if not (variable.fixed or variable.is_continuous() or variable.is_integer()):
                raise ModelError(
                    f"The domain of '{variable.name}' has gaps that a solver cannot be told of. "
                    "Use Integers or Reals, with binary variables to choose among the values."
                )
        self.variables = extraction.variables + extra
        self._position = {id(variable): index for index, variable in enumerate(self.variables)}

        # A fixed variable gets here only as a member of an SOS constraint.
        box = [(v.value, v.value) if v.fixed else _sides(*v.bounds) for v in extra]
        self.lower = np.append(program.lower, [lower for lower, _ in box])
        self.upper = np.append(program.upper, [upper for _, upper in box])
        self.integer = np.append(program.integer, np.array([v.is_integer() for v in extra], bool))
        # The level, the members' positions and their weights, for each of `extraction.other`.
        self.ordered_sets = [
            (sos.level, [self._position[id(v)] for v, _ in members], [w for _, w in members])
            for sos, members in zip(extraction.other, sets, strict=True)
        ]

    @property
    def is_nonlinear_goal(self) -> bool:
        return self.objective is not None and not self.program.has_objective

    def twin(self) -> tuple[Any, Problem]:
        """A clone of the model that holds just this problem, and the same problem read from it."""
        model = self._model.clone()
        if not isinstance(model, ConcreteModel):  # Solver interfaces do not take a mere block.
            block, model = model, ConcreteModel()
            model.transfer_attributes_from(block)
        if not self._keep_cuts:
            remove_cuts(model)
        twin = Problem(model, keep_cuts=True)
        if self.objective is None and twin.objective is not None:
            twin.objective.deactivate()
        if self.objective is None:
            # Most interfaces need an objective.
            model.add_component(unique_component_name(model, "nothing"), Objective(expr=0))
        return model, twin

    def without_objective(self) -> Problem:
        """The question whether the model has a point at all."""
        twin = copy.copy(self)
        twin.objective = None
        twin.program = replace(
            self.program, cost=np.zeros_like(self.program.cost), offset=0.0, has_objective=False
        )
        return twin

    def rebuilt(
        self, expression: Any, owner: Any, stand_ins: Sequence[Any], functions: Functions
    ) -> Any:
        return rebuild(expression, owner, lambda v: stand_ins[self._position[id(v)]], functions)

    def nonlinear_rows(
        self, stand_ins: Sequence[Any], functions: Functions
    ) -> Iterator[tuple[Any, float, float]]:
        """The body, over a solver's variables, and the sides of each row outside the program."""
        for constraint in self.extraction.nonlinear:
            for body, lower, upper in bounded_bodies(constraint):
                yield self.rebuilt(body, constraint, stand_ins, functions), lower, upper

    def nonlinear_objective(self, stand_ins: Sequence[Any], functions: Functions) -> Any:
        """What to minimise, over a solver's variables, or `None` if the program has it."""
        if self.objective is None or self.program.has_objective:
            return None
        goal = self.rebuilt(self.objective.expr, self.objective, stand_ins, functions)
        return -goal if self.extraction.maximize else goal

    def objective_at(self, point: Floats) -> float:
        """The value to minimise. A model with no objective has 0 everywhere."""
        program = self.program
        if self.is_nonlinear_goal:
            return float(self.nonlinear_objective(point.tolist(), {}))
        return float(program.cost @ program.columns_at(point[: program.size]) + program.offset)

    def in_model_sense(self, value: float) -> float | None:
        """A minimised value as the user reads it, or `None` where it says nothing."""
        if self.objective is None or not math.isfinite(value):
            return None
        return self.extraction.in_model_sense(value)

    def load(self, point: Floats) -> None:
        for variable, level in zip(self.variables, point.tolist(), strict=True):
            if not variable.fixed:
                variable.set_value(level, skip_validation=True)


def bounded_bodies(constraint: Any) -> list[tuple[Any, float, float]]:
    """A constraint as expressions between numbers: two of them where its sides hold variables."""
    relation = constraint.expr
    if isinstance(relation, RangedExpression) and not all(map(is_fixed, relation.args[::2])):
        below, body, above = relation.args
        return [(body - below, 0.0, math.inf), (above - body, 0.0, math.inf)]
    lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
    return [(body, *_sides(lower, upper))]


def _sides(lower: float | None, upper: float | None) -> tuple[float, float]:
    return -math.inf if lower is None else lower, math.inf if upper is None else upper


def _refuse_what_no_solver_takes(extraction: Extraction) -> None:
    if len(extraction.objectives) > 1:
        names = ", ".join(f"'{objective.name}'" for objective in extraction.objectives[:3])
        raise ModelError(f"Several objectives are active ({names}). Deactivate all but one.")
    for component in extraction.other:
        kind = component.ctype.__name__
        if component.ctype is not SOSConstraint:
            remedy = _REMEDIES.get(kind, "Transform it into constraints")
            raise ModelError(
                f"'{component.name}' is an active {kind}, which a solver cannot take. "
                f"{remedy}, or deactivate it."
            )
        if component.level > 2:
            raise ModelError(
                f"'{component.name}' is an SOS constraint of level {component.level}. "
                "Only levels 1 and 2 are supported: write it with binary variables."
            )
