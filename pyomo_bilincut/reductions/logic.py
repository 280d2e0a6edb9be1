"""A LogicalConstraint as linear rows over binary variables.

Every operator is a count of true arguments. A formula inside another gets a binary variable that
is 1 exactly where the formula is true, so it means the same in whichever Disjunct it is used.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import pyomo.core.expr as nodes
from pyomo.core import BooleanVar

from pyomo_bilincut.errors import ModelError
from pyomo_bilincut.modeling.intake import folding, intervals
from pyomo_bilincut.modeling.intake.additions import Additions

# Linear expressions with whole values. The formula is true where none of them is negative.
Conditions = list[Any]

_COUNTS = (nodes.AtLeastExpression, nodes.AtMostExpression, nodes.ExactlyExpression)


def conditions(rule: Any, binary_of: Callable[[Any], Any], additions: Additions) -> Conditions:
    """`binary_of` gives the stand-in of a Boolean variable, or of an integer that is a count."""

    def refusal(part: Any) -> ModelError:
        return ModelError(
            f"'{rule.name}' uses {part}, which is not a formula in Boolean variables. Put a "
            "comparison in a Disjunct, and use its indicator. Count up to a number or to an "
            "integer variable with bounds."
        )

    def leaf(node: Any) -> Any:
        if folding.is_number(found := folding.number_if_fixed(node)):
            return float(found)
        if node.ctype is not BooleanVar and not (node.is_integer() and None not in node.bounds):
            raise refusal(node)
        return binary_of(node)

    def truth(formula: Any) -> Any:
        """An expression that is 1 where the formula is true, and 0 elsewhere."""
        if not isinstance(formula, list):
            return formula
        if len(formula) != 1:
            return truth([sum(truth([each]) for each in formula) - len(formula)])
        low, high = span(formula[0])
        if low >= 0 or high < 0:
            return float(low >= 0)
        if (low, high) == (-1, 0):
            return formula[0] + 1
        flag = additions.binary(rule.name, nodes.Expr_if(formula[0] >= -0.5, 1, 0))
        additions.row(rule.name, 0, formula[0] - low * (1 - flag), math.inf)
        additions.row(rule.name, -math.inf, formula[0] - (high + 1) * flag, -1)
        return flag

    def combine(node: Any, parts: list[Any]) -> Any:
        if node.is_numeric_type() and all(map(folding.is_number, parts)):
            return folding.applied(node, parts)
        if isinstance(node, nodes.AndExpression):
            return [each for part in parts for each in _as_conditions(part)]
        first, *rest = map(truth, parts)
        if isinstance(node, nodes.NotExpression):
            return 1 - first
        if isinstance(node, nodes.OrExpression):
            return [first + sum(rest) - 1]
        if isinstance(node, nodes.ImplicationExpression):
            return [rest[0] - first]
        if isinstance(node, nodes.EquivalenceExpression):
            return [rest[0] - first, first - rest[0]]
        if isinstance(node, nodes.XorExpression):
            return [first + rest[0] - 1, 1 - first - rest[0]]
        if not isinstance(node, _COUNTS):
            raise refusal(node)
        least, most = (
            (math.ceil(first), math.floor(first)) if folding.is_number(first) else (first, first)
        )
        enough = [] if isinstance(node, nodes.AtMostExpression) else [sum(rest) - least]
        return enough + ([] if isinstance(node, nodes.AtLeastExpression) else [most - sum(rest)])

    try:
        return _as_conditions(folding.walk(rule.expr, leaf, combine))
    except folding.EVALUATION_ERRORS as error:
        raise ModelError(f"'{rule.name}' cannot be evaluated: {error}. Check its data.") from error


def span(condition: Any) -> intervals.Interval:
    def bounds(variable: Any) -> intervals.Interval:
        return math.floor(variable.lb), math.ceil(variable.ub)

    return intervals.parts_of(condition, bounds)[-1].span


def _as_conditions(formula: Any) -> Conditions:
    return formula if isinstance(formula, list) else [formula - 1]
