"""Read expressions and bounds as numbers, and refuse those that are not usable."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any, ClassVar, NamedTuple

import numpy as np
from pyomo.core import SortComponents
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData
from pyomo.core.expr import (
    MonomialTermExpression,
    ProductExpression,
    RangedExpression,
    SumExpression,
    is_fixed,
)
from pyomo.repn.quadratic import QuadraticRepnVisitor
from pyomo.repn.util import OrderedVarRecorder

from pyomo_bilincut.arrays import Bools, Floats
from pyomo_bilincut.errors import ModelError
from pyomo_bilincut.modeling.intake import folding

# Bounds that cross by less than this, relative, are one number that was rounded in two ways.
CROSSING_TOLERANCE = 1e-9


class Polynomial(NamedTuple):
    """Weights by the `id` of a variable, or of two, the smaller first."""

    constant: float
    linear: dict[int, float]
    quadratic: dict[tuple[int, int], float]


class _NotAlgebraic(Exception):
    """The expression holds a node that Pyomo's visitor must not be given."""


class _Overgrown(Exception):
    """Pyomo's visitor would read the shared parts of the expression without end."""


class _Visitor(QuadraticRepnVisitor):
    """Pyomo's own crashes on some nodes, and reads `p < 0` in an `Expr_if` as `p <= 0`."""

    _trusted: ClassVar[set[type]] = set()

    def expand(self, expression: Any) -> Any:
        self._whole, self._visits = expression, 0
        return self.walk_expression(expression)

    def beforeChild(self, node: Any, child: Any, child_idx: int) -> Any:
        self._visits += 1
        if self._visits == folding.MANY_VISITS and folding.is_overgrown(self._whole):
            raise _Overgrown
        kind = type(child)
        if kind not in self._trusted:
            if not folding.is_algebraic(child):
                raise _NotAlgebraic
            # One class serves the members of an Expression and those of an Integral.
            if folding.is_number(child) or not child.is_named_expression_type():
                self._trusted.add(kind)
        return self.before_child_dispatcher[kind](self, child)


class Reader:
    """Expands expressions, and remembers the variables that it meets."""

    def __init__(self) -> None:
        self.variables: dict[int, VarData] = {}
        self.order: dict[int, int] = {}
        sorter = SortComponents.ORDERED_INDICES
        self._recorder = OrderedVarRecorder(self.variables, self.order, sorter)
        self._visitor = _Visitor({}, var_recorder=self._recorder)
        # The components that could be read only with their constant parts worked out.
        self.folded: list[Any] = []

    def polynomial(self, owner: Any, expression: Any) -> Polynomial | None:
        """The expansion, or `None` where it is not quadratic or is too large to write out."""
        with suppress(_NotAlgebraic):
            return self._expanded(owner, expression)
        self.folded.append(owner)
        with suppress(_NotAlgebraic):
            return self._expanded(owner, folding.folded(expression, owner, {}))
        return None

    def _expanded(self, owner: Any, expression: Any) -> Polynomial | None:
        quadratic, rest = self._plain_products(expression)
        try:
            found = self._visitor.expand(rest)
        except _Overgrown:
            return None
        except (*folding.EVALUATION_ERRORS, AttributeError) as error:
            # The last is from a bad number in a nonlinear part, which folding describes better.
            folding.require_finite_constants(
                folding.nodes_of(folding.folded(expression, owner)), owner
            )
            raise ModelError(f"'{owner.name}' cannot be evaluated: {error}") from error
        if found.nonlinear is not None:
            return None
        for (first, second), weight in (found.quadratic or {}).items():
            key = (first, second) if first < second else (second, first)
            quadratic[key] = quadratic.get(key, 0.0) + weight
        folding.require_finite([found.constant, *found.linear.values(), *quadratic.values()], owner)
        nonzero = {key: weight for key, weight in quadratic.items() if weight}
        return Polynomial(float(found.constant), found.linear, nonzero)

    def _plain_products(self, expression: Any) -> tuple[dict[tuple[int, int], float], Any]:
        """A sum's terms of the form `c*x*y`, and the sum of the others.

        Most terms of most models are such, and Pyomo's visitor is several times slower on them.
        """
        if type(expression) is not SumExpression:
            return {}, expression
        weights: dict[tuple[int, int], float] = {}
        rest = []
        for term in expression.args:
            if type(term) is ProductExpression:
                weight, (x, y) = 1.0, term.args
                if type(x) is MonomialTermExpression:
                    weight, x = x.args
                elif type(y) is ProductExpression:
                    weight, (x, y) = x, y.args
                if type(weight) in (float, int) and self._is_free(x) and self._is_free(y):
                    key = (id(x), id(y)) if id(x) < id(y) else (id(y), id(x))
                    weights[key] = weights.get(key, 0.0) + weight
                    continue
            rest.append(term)
        return weights, SumExpression(rest) if rest else 0

    def _is_free(self, operand: Any) -> bool:
        """Whether this is a variable that is not fixed. If so, it is now among those met."""
        if id(operand) not in self.variables:
            if not isinstance(operand, VarData) or operand.fixed:
                return False
            self._recorder.add(operand)
        return True

    def row(self, constraint: ConstraintData) -> tuple[Polynomial, float, float] | None:
        """The body and the two sides, less the body's constant."""
        if has_variable_sides(constraint):
            return None
        lower, expression, upper = bounded_body(constraint)
        body = self.polynomial(constraint, expression)
        if body is None:
            return None
        return body, lower - body.constant, upper - body.constant


def has_variable_sides(constraint: ConstraintData) -> bool:
    """Whether this is a range, such as `y <= x <= z`, that stands for two rows."""
    relation = constraint.expr
    return isinstance(relation, RangedExpression) and not all(map(is_fixed, relation.args[::2]))


def bounded_body(constraint: ConstraintData) -> tuple[float, Any, float]:
    """The lower side, the body and the upper side. An absent side is infinite."""
    try:
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
    except folding.EVALUATION_ERRORS as error:
        # Pyomo evaluates both branches of an Expr_if, though only one need be defined.
        lower, body, upper = constraint.to_bounded_expression()
        lower, upper = (folding.folded(side, constraint) for side in (lower, upper))
        if not folding.are_finite([side for side in (lower, upper) if side is not None]):
            raise ModelError(f"A side of '{constraint.name}' is not usable: {error}") from error
    lower, upper = _interval(constraint, lower, upper)
    return lower, body, upper


def bounded_bodies(constraint: Any) -> list[tuple[Any, float, float]]:
    """A constraint as expressions between numbers: two of them where its sides hold variables."""
    if has_variable_sides(constraint):
        below, body, above = constraint.expr.args
        pairs = [(below, body), (body, above)]
        return [(high - low, 0.0, math.inf) for low, high in pairs if _limits(low, high)]
    lower, body, upper = bounded_body(constraint)
    return [(body, lower, upper)]


def _limits(*sides: Any) -> bool:
    """Whether a comparison says anything: a range may lack a side."""
    return not any(
        folding.is_number(side) and side in (None, -math.inf, math.inf) for side in sides
    )


def _interval(owner: Any, lower: float | None, upper: float | None) -> tuple[float, float]:
    low = -math.inf if lower is None else float(lower)
    high = math.inf if upper is None else float(upper)
    if low <= high:
        return low, high
    if low - high <= CROSSING_TOLERANCE * max(1.0, abs(low)):
        return high, low
    raise ModelError(
        f"'{owner.name}' has crossed bounds: its lower bound {low:g} is not below its upper "
        f"bound {high:g}, so the model is infeasible. Correct one of them."
    )


def read_box(variables: list[VarData]) -> tuple[Floats, Floats, Bools]:
    """Bounds, with those of the domain, and integrality."""
    lower, upper, integer = [], [], []
    for variable in variables:
        try:
            bounds, is_integer = variable.bounds, variable.is_integer()
        except IndexError:  # Pyomo takes the first member of a finite domain.
            raise ModelError(
                f"The domain of '{variable.name}' is empty, so the model is infeasible. "
                "Give it a domain that holds a value."
            ) from None
        except (ValueError, ArithmeticError, TypeError) as error:
            raise ModelError(f"A bound of '{variable.name}' is not usable: {error}") from error
        low, high = _interval(variable, *bounds)
        # Pyomo lets a variable be fixed outside its bounds or domain, and solvers then obey.
        if variable.fixed and folding.are_finite([variable.value]):
            low, high = min(low, variable.value), max(high, variable.value)
            is_integer = is_integer and variable.value == round(variable.value)
        lower.append(low)
        upper.append(high)
        integer.append(is_integer)
    return np.array(lower, float), np.array(upper, float), np.array(integer, bool)
