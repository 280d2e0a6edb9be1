"""The operators of the NL format, and an expression in its prefix order as Pyomo's."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

from pyomo import core
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from pyomo_bilincut.files.formats import ContentError
from pyomo_bilincut.files.listing import Node


def _power(base: Any, exponent: Any) -> Any:
    if not isinstance(exponent, int | float):
        return base**exponent
    if isinstance(base, int | float):
        return math.pow(base, exponent)
    return base ** (int(exponent) if exponent == int(exponent) else exponent)


# A condition is a tuple of comparisons that must all hold, since Pyomo's Expr_if takes only one.
def _comparison(compare: Callable[[Any, Any], Any]) -> Callable[[Any, Any], tuple[Any]]:
    return lambda left, right: (compare(left, right),)


def _choice(condition: tuple[Any, ...], then: Any, otherwise: Any) -> Any:
    for comparison in reversed(condition):
        then = core.Expr_if(comparison, then, otherwise)
    return then


_FUNCTIONS = {
    **{13: "floor", 14: "ceil", 37: "tanh", 38: "tan", 39: "sqrt", 40: "sinh", 41: "sin"},
    **{42: "log10", 43: "log", 44: "exp", 45: "cosh", 46: "cos", 47: "atanh", 49: "atan"},
    **{50: "asinh", 51: "asin", 52: "acosh", 53: "acos"},
}
_COMPARISONS = {22: operator.lt, 23: operator.le, 24: operator.eq, 28: operator.ge, 29: operator.gt}
TIMES, AND, IF, SUM = 2, 21, 35, 54
CONDITIONS = {AND, *_COMPARISONS}
# By code: the number of operands, or `None` if the file gives it, and the operation.
OPERATORS: dict[int, tuple[int | None, Callable[..., Any]]] = {
    0: (2, operator.add),
    1: (2, operator.sub),
    TIMES: (2, operator.mul),
    3: (2, operator.truediv),
    5: (2, _power),
    11: (None, lambda *operands: MinExpression(operands)),
    12: (None, lambda *operands: MaxExpression(operands)),
    15: (1, abs),
    16: (1, operator.neg),
    AND: (2, operator.add),
    IF: (3, _choice),
    SUM: (None, lambda *operands: core.quicksum(operands)),
    **{code: (1, getattr(core, name)) for code, name in _FUNCTIONS.items()},
    **{code: (2, _comparison(compare)) for code, compare in _COMPARISONS.items()},
}


def from_prefix(nodes: Sequence[Node], leaves: Sequence[Any]) -> Any:
    """With no recursion, as a file may nest a sum many thousand deep."""
    stack: list[Any] = []
    for node in reversed(nodes):
        if isinstance(node, tuple):
            code, count = node
            try:
                stack.append(OPERATORS[code][1](*[stack.pop() for _ in range(count)]))
            except (ArithmeticError, ValueError) as error:
                raise ContentError(f"has a constant that cannot be computed ({error})") from None
        else:
            stack.append(leaves[node] if isinstance(node, int) else node)
    return stack.pop()
