"""The kinds of Pyomo expression that are known, and the parts of one that are mere numbers."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import pyomo.core.expr as nodes
from pyomo.common.numeric_types import native_types, value
from pyomo.core.base.var import VarData
from pyomo.dae import Integral

from pyomo_bilincut.errors import ModelError

ARITHMETIC = (
    nodes.SumExpression,
    nodes.ProductExpression,
    nodes.DivisionExpression,
    nodes.NegationExpression,
)
_ALGEBRAIC = (*ARITHMETIC, nodes.PowExpression, nodes.UnaryFunctionExpression)
# These have a value at any point, though few solvers take them.
_EVALUABLE = (
    nodes.MaxExpression,
    nodes.MinExpression,
    nodes.Expr_ifExpression,
    nodes.RelationalExpression,
    nodes.ExternalFunctionExpression,
)
EVALUATION_ERRORS = (ValueError, ArithmeticError, TypeError)


def _is_pyomos(kind: type, among: tuple[type, ...]) -> bool:
    """A subclass from elsewhere may mean anything."""
    return issubclass(kind, among) and kind.__module__.startswith("pyomo.core.expr.")


def is_number(part: Any) -> bool:
    return type(part) in native_types


def _is_operation(node: Any) -> bool:
    return not is_number(node) and node.is_expression_type()


def is_name(node: Any) -> bool:
    """Whether the node just names its argument. An Integral does so once it is discretised."""
    return node.is_named_expression_type() and node.ctype is not Integral


def is_algebraic(node: Any) -> bool:
    """Whether this is a number, a Param, a Var, or arithmetic or a function of one argument."""
    if is_number(node) or isinstance(node, VarData):
        return True
    if node.is_expression_type():
        return is_name(node) or _is_pyomos(type(node), _ALGEBRAIC)
    return not node.is_indexed() and node.is_numeric_type() and not node.is_potentially_variable()


def is_known(node: Any) -> bool:
    return is_algebraic(node) or _is_pyomos(type(node), _EVALUABLE)


def walk(
    expression: Any,
    leaf: Callable[[Any], Any],
    combine: Callable[[Any, list[Any]], Any],
    named: dict[int, Any] | None = None,
) -> Any:
    """Combine results from the leaves up, without recursion, and seeing through names.

    Where the condition of an `Expr_if` comes out as a number, only the branch that it selects is
    visited: the other is often not defined. `named` keeps the results of named expressions, by
    `id`, so that each is visited once.
    """
    stack: list[tuple[Any, Any, list[Any]]] = [(None, (expression,), [])]
    while True:
        node, arguments, parts = stack[-1]
        if len(parts) == len(arguments):
            stack.pop()
            result = parts[0] if node is None or is_name(node) else combine(node, parts)
            if not stack:
                return result
            if named is not None and node is not None and is_name(node):
                named[id(node)] = result
            stack[-1][2].append(result)
        elif len(parts) == 1 and isinstance(node, nodes.Expr_ifExpression) and is_number(parts[0]):
            stack[-1] = None, (arguments[1 if parts[0] else 2],), []
        elif named and id(arguments[len(parts)]) in named:
            parts.append(named[id(arguments[len(parts)])])
        elif _is_operation(child := arguments[len(parts)]):
            stack.append((child, child.args, []))
        else:
            parts.append(leaf(child))


def nodes_of(expression: Any) -> Iterator[Any]:
    """Every operation and leaf, each before its arguments."""
    waiting = [expression]
    while waiting:
        yield (node := waiting.pop())
        if _is_operation(node):
            waiting.extend(reversed(node.args))


def number_if_fixed(leaf: Any) -> Any:
    """The value of a Param, a unit or a fixed variable. Any other leaf as it is."""
    if is_number(leaf) or leaf.is_indexed() or not leaf.is_fixed():
        return leaf
    if (number := value(leaf, exception=False)) is None:
        raise ValueError(f"'{leaf.name}' has no value")
    return number


def applied(node: Any, numbers: list[Any]) -> Any:
    """The value of an operation on numbers."""
    result = node._apply_operation(numbers)
    if isinstance(result, complex):
        raise ValueError(f"{node} is not a real number")
    return result


def _folded_node(node: Any, parts: list[Any]) -> Any:
    if all(map(is_number, parts)):
        return applied(node, parts)
    if isinstance(node, nodes.DivisionExpression) and is_number(parts[1]) and parts[1] == 0:
        raise ZeroDivisionError("division by zero")
    if isinstance(node, nodes.ExternalFunctionExpression) or not is_known(node):
        return node  # Its arguments may be more than their values.
    return node.create_node_with_local_data(tuple(parts))


def folded(expression: Any, owner: Any) -> Any:
    """`expression`, with a number for each part that holds only Params and fixed variables."""
    try:
        return walk(expression, number_if_fixed, _folded_node)
    except EVALUATION_ERRORS as error:
        raise ModelError(
            f"'{owner.name}' cannot be evaluated: {error}. "
            "Check its data, and the values of its Params and fixed variables."
        ) from error


def substituted(expression: Any, stand_in: Callable[[Any], Any]) -> Any:
    """A folded expression with `stand_in(v)`, which may be a number, for each variable `v`."""

    def combine(node: Any, parts: list[Any]) -> Any:
        if all(map(is_number, parts)):
            return applied(node, parts)
        return node.create_node_with_local_data(tuple(parts))

    return walk(expression, lambda v: stand_in(v) if isinstance(v, VarData) else v, combine)


def require_finite(numbers: list[Any], owner: Any) -> None:
    if not are_finite(numbers):
        raise ModelError(
            f"'{owner.name}' has a coefficient or constant that is NaN, infinite or missing. "
            "Check its data, and the values of its Params and fixed variables."
        )


def require_finite_constants(expression: Any, owner: Any) -> None:
    constants = (node for node in nodes_of(expression) if node is None or isinstance(node, float))
    require_finite(list(constants), owner)


def are_finite(numbers: list[Any]) -> bool:
    try:
        return all(map(math.isfinite, numbers))
    except EVALUATION_ERRORS:  # Pyomo's InvalidNumber does not convert.
        return False


def distinct_nodes(expressions: Iterable[Any]) -> Iterator[Any]:
    """As `nodes_of`, but inside a named expression only the first time that it is met."""
    seen, waiting = set(), list(expressions)[::-1]
    while waiting:
        yield (node := waiting.pop())
        if _is_operation(node) and id(node) not in seen:
            if node.is_named_expression_type():
                seen.add(id(node))
            waiting.extend(reversed(node.args))
