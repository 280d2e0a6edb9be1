"""A Pyomo expression as a sum of terms, and the sizes of their coefficients."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import pyomo.core.expr as nodes
from pyomo.common.numeric_types import value

from pyomo_bilincut.modeling.intake.leaves import is_fixed

# After this many steps no part is opened again, or a recursion would have no end of terms.
MANY_STEPS = 1000


def terms(expression: Any, is_number: Callable[[Any], bool] = is_fixed) -> list[tuple[float, Any]]:
    """Numbers and parts whose products add up to the expression."""
    found, pending, opened, steps = [], [(1.0, expression)], set(), 0
    while pending:
        factor, node = pending.pop()
        is_name = getattr(node, "is_named_expression_type", bool)()
        is_repeat = ((steps := steps + 1) > MANY_STEPS or is_name) and id(node) in opened
        opened.add(id(node))
        if is_repeat:
            found.append((factor, node))
        elif isinstance(node, nodes.SumExpression):
            pending += [(factor, part) for part in node.args]
        elif isinstance(node, nodes.NegationExpression):
            pending.append((-factor, node.arg(0)))
        elif isinstance(node, nodes.ProductExpression):
            left, right = node.args
            if is_number(left):
                pending.append((factor * value(left), right))
            elif is_number(right):
                pending.append((factor * value(right), left))
            else:
                found.append((factor, node))
        elif is_name:
            pending.append((factor, node.expr))
        elif isinstance(node, nodes.DivisionExpression) and is_number(node.arg(1)):
            pending.append((factor / value(node.arg(1)), node.arg(0)))
        else:
            found.append((factor, node))
    return found


def weight_of(term: Any, is_number: Callable[[Any], bool] = is_fixed) -> float:
    """The size of the numbers by which a chain of products and quotients is multiplied."""
    weight, pending = 1.0, [term]
    for _ in range(MANY_STEPS):
        if not pending:
            break
        node = pending.pop()
        if isinstance(node, (nodes.ProductExpression, nodes.NegationExpression)):
            pending += node.args
        elif is_number(node):
            weight *= abs(value(node))
        elif isinstance(node, nodes.DivisionExpression):
            pending.append(node.arg(0))
            if is_number(node.arg(1)):
                weight /= abs(value(node.arg(1))) or 1.0
    return weight
