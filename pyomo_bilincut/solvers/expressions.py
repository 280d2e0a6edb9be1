"""Rebuild a Pyomo expression over other values: a solver's variables, or plain numbers."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import pyomo.core.expr as nodes
from pyomo.common.numeric_types import native_types, value

from pyomo_bilincut.errors import ModelError

# A solver's own version of "exp", "log", "sqrt", "sin", "cos" and "abs".
Functions = Mapping[str, Callable[[Any], Any]]

_COMPOSED: dict[str, Callable[[Functions, Any], Any]] = {
    "log10": lambda f, x: f["log"](x) / math.log(10),
    "tan": lambda f, x: f["sin"](x) / f["cos"](x),
    "sinh": lambda f, x: (f["exp"](x) - f["exp"](-x)) / 2,
    "cosh": lambda f, x: (f["exp"](x) + f["exp"](-x)) / 2,
    "tanh": lambda f, x: 1 - 2 / (f["exp"](2 * x) + 1),
}


def rebuild(
    expression: Any, owner: Any, stand_in: Callable[[Any], Any], functions: Functions
) -> Any:
    """`expression`, a part of the component `owner`, with `stand_in(v)` for each free variable."""

    def leaf(node: Any) -> tuple[bool, Any]:
        if type(node) in native_types or not node.is_potentially_variable():
            return False, float(value(node))
        if node.is_variable_type():
            return False, float(value(node)) if node.fixed else stand_in(node)
        return True, None

    def combine(node: Any, parts: list[Any]) -> Any:
        if node.is_named_expression_type():
            return parts[0]
        if all(isinstance(part, float) for part in parts):
            return float(node._apply_operation(parts))
        if isinstance(node, nodes.PowExpression):
            return _power(parts[0], parts[1], functions)
        if isinstance(node, _ARITHMETIC):
            return node._apply_operation(parts)
        name = node.getname() if node.is_numeric_type() else "a condition"
        if isinstance(node, nodes.UnaryFunctionExpression):
            if name in functions:
                return functions[name](parts[0])
            if name in _COMPOSED:
                return _COMPOSED[name](functions, parts[0])
        raise ModelError(
            f"'{owner.name}' uses {name}, which cannot be passed to Gurobi or SCIP. Rewrite it "
            "without that, or give a Pyomo solver that takes it as solver=."
        )

    return nodes.StreamBasedExpressionVisitor(
        initializeWalker=leaf, beforeChild=lambda _, child, __: leaf(child), exitNode=combine
    ).walk_expression(expression)


_ARITHMETIC = (
    nodes.SumExpression,
    nodes.ProductExpression,
    nodes.DivisionExpression,
    nodes.NegationExpression,
)


def _power(base: Any, exponent: Any, functions: Functions) -> Any:
    if isinstance(exponent, float):
        return base ** (int(exponent) if exponent.is_integer() else exponent)
    logarithm = math.log(base) if isinstance(base, float) else functions["log"](base)
    return functions["exp"](exponent * logarithm)
