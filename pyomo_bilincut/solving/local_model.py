"""A model as it was solved, and the smooth problem that it leaves around one solution."""

from __future__ import annotations

import math
from collections.abc import Iterator
from operator import attrgetter, itemgetter
from typing import Any

import pyomo.core.expr as nodes
from pyomo.common.collections import ComponentMap
from pyomo.core import (
    ConcreteModel,
    Constraint,
    ConstraintList,
    Integers,
    Objective,
    Reals,
    SOSConstraint,
    VarList,
)
from pyomo.gdp import Disjunction

from pyomo_bilincut.modeling.intake import components, folding
from pyomo_bilincut.modeling.intake.folding import evaluate
from pyomo_bilincut.modeling.intake.leaves import identify_variables
from pyomo_bilincut.modeling.intake.polynomials import bounded_bodies
from pyomo_bilincut.modeling.intake.whole_model import _possible

# A member of an SOS constraint below this is zero.
ZERO = 1e-6
# The search knows these by their range alone. Each has its value, slope and curvature.
_PERIODIC = {
    "sin": lambda a: (math.sin(a), math.cos(a), -math.sin(a)),
    "cos": lambda a: (math.cos(a), -math.sin(a), -math.cos(a)),
    "tan": lambda a: (math.tan(a), math.cos(a) ** -2, 2 * math.tan(a) * math.cos(a) ** -2),
}
_value = attrgetter("value")


class Question:
    """All that prices rest on, with a number for each Param and fixed variable."""

    def __init__(self, model: Any, every_row: list[Any]) -> None:
        self.every_row = every_row
        # Each variable's bounds and integrality, or its value if it is fixed.
        self.boxes, self.fixed = ComponentMap(), ComponentMap()
        # Each has the indicators that put it in force, its owner, its body and its sides.
        self.rows = list(self._rows_of(model, ()))
        goals = components.unconditional(model, Objective)
        self.goals = [(self._body(goal.expr, goal), goal.sense) for goal in goals]
        self.ordered_sets = [
            (sos.level, [self._noted(v) for v, _ in sorted(sos.get_items(), key=itemgetter(1))])
            for sos in components.active_members(model, SOSConstraint)
        ]

    def _rows_of(self, case: Any, switches: tuple[Any, ...]) -> Iterator[tuple[Any, ...]]:
        for row in components.unconditional(case, Constraint):
            for body, lower, upper in bounded_bodies(row):
                if (lower, upper) != (-math.inf, math.inf):
                    sides = [None if math.isinf(side) else side for side in (lower, upper)]
                    yield switches, row, self._body(body, row), sides
        for inner in (d for c in components.unconditional(case, Disjunction) for d in _possible(c)):
            switch = self._noted(inner.binary_indicator_var)
            yield from self._rows_of(inner, (*switches, switch))

    def _body(self, expression: Any, owner: Any) -> Any:
        body = folding.folded(expression, owner)
        for variable in identify_variables(body):
            self._noted(variable)
        return body

    def _noted(self, variable: Any) -> Any:
        if variable.fixed:
            self.fixed[variable] = variable.value
        if variable not in self.boxes:
            self.boxes[variable] = variable.bounds, variable.is_integer()
        return variable


class LocalModel:
    """The constraints that hold at a solution, and the objective, over copies of the variables."""

    def __init__(self, question: Question, levels: ComponentMap) -> None:
        self._question, self._levels = question, levels
        self.model = local = ConcreteModel()
        local.rows = ConstraintList()
        local.copies, local.bodies, local.steps = VarList(), VarList(), VarList()
        # From each row that carries a price to the user's constraint, and from each of the user's
        # variables to its copy.
        self.originals, self.copies = ComponentMap(), ComponentMap()
        for switches, row, body, (lower, upper) in question.rows:
            if all(self._level(switch) > 0.5 for switch in switches):
                self.originals[local.rows.add((lower, self._plain(body), upper))] = row
        for body, sense in question.goals:
            local.goal = Objective(expr=self._plain(body), sense=sense)

    def held_at_zero(self) -> Iterator[Any]:
        for level, members in self._question.ordered_sets:
            used = [place for place, v in enumerate(members) if abs(self._level(v)) > ZERO]
            # The members that may move are those in use, and a neighbour where there is room.
            first = min(min(used, default=0), max(len(members) - level, 0))
            yield from members[:first] + members[first + level :]

    def _level(self, variable: Any) -> float:
        return self._question.fixed.get(variable, self._levels.get(variable, 0.0))

    def _copy(self, variable: Any) -> Any:
        if variable not in self.copies:
            self.copies[variable] = copy = _added(self.model.copies, self._level(variable))
            copy.bounds, is_integer = self._question.boxes[variable]
            copy.domain = Integers if is_integer else Reals
        return self.copies[variable]

    def _plain(self, body: Any) -> Any:
        """A body that is not quadratic gets a variable, so that its price stands on one row."""
        body = folding.walk(
            body,
            lambda leaf: leaf if folding.is_number(leaf) else self._copy(leaf),
            lambda node, parts: node.create_node_with_local_data(tuple(parts)),
            {},
        )
        if folding.is_number(body):
            return nodes.SumExpression([body])
        if body.polynomial_degree() in (0, 1, 2):
            return body
        variable = _added(self.model.bodies, evaluate(body, _value))
        walker = nodes.StreamBasedExpressionVisitor(exitNode=self._expanded)
        self.model.rows.add(variable == walker.walk_expression(body))
        return variable

    def _expanded(self, node: Any, arguments: list[Any]) -> Any:
        """With each periodic function replaced by its parabola at the solution."""
        if not arguments:
            return node
        if not (isinstance(node, nodes.UnaryFunctionExpression) and node.getname() in _PERIODIC):
            return node.create_node_with_local_data(arguments)
        centre = evaluate(arguments[0], _value)
        value, slope, curvature = _PERIODIC[node.getname()](centre)
        step = _added(self.model.steps, 0.0)
        self.model.rows.add(step == arguments[0] - centre)
        return value + slope * step + curvature / 2 * step**2


def _added(variables: VarList, level: float) -> Any:
    variable = variables.add()
    variable.value = level
    return variable
