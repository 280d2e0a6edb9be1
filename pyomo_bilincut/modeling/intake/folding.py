"""The kinds of Pyomo expression that are known, and the parts of one that are mere numbers."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import pyomo.core.expr as nodes
from pyomo.common.numeric_types import native_types, value
from pyomo.core.base.var import VarData
from pyomo.dae import Integral

from pyomo_bilincut.errors import ModelError
from pyomo_bilincut.model.graph import EVALUATION_ERRORS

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
# An expression is overgrown if its tree has this many times the nodes that were written.
MOST_REPEATS = 1000


def is_pyomos(kind: type, among: tuple[type, ...]) -> bool:
    """A subclass from elsewhere may mean anything."""
    return issubclass(kind, among) and kind.__module__.startswith("pyomo.core.expr.")


def is_number(part: Any) -> bool:
    return type(part) in native_types


def is_name(node: Any) -> bool:
    """Whether the node just names its argument. An Integral does so once it is discretised."""
    return node.is_named_expression_type() and node.ctype is not Integral


def is_algebraic(node: Any) -> bool:
    """Whether this is a number, a Param, a Var, or arithmetic or a function of one argument."""
    if is_number(node) or isinstance(node, VarData):
        return True
    if node.is_expression_type():
        return is_name(node) or is_pyomos(type(node), _ALGEBRAIC)
    return not node.is_indexed() and node.is_numeric_type() and not node.is_potentially_variable()


def is_known(node: Any) -> bool:
    return is_algebraic(node) or is_pyomos(type(node), _EVALUABLE)


def walk(
    expression: Any,
    leaf: Callable[[Any], Any],
    combine: Callable[[Any, list[Any]], Any],
    known: dict[int, Any],
    on_result: Callable[[Any, Any], Any] | None = None,
) -> Any:
    """Combine results from the leaves up, without recursion, and seeing through names.

    Where the condition of an `Expr_if` comes out as a number, only the branch that it selects is
    visited: the other is often not defined. `known` keeps each operation with its result, by
    `id`, so that it is visited once. `on_result` may put another result in the place of one.
    """
    stack: list[tuple[Any, Iterator[Any], list[Any]]] = []
    node, waiting, parts = None, iter((expression,)), []
    while True:
        for child in waiting:
            if type(child) in native_types or not child.is_expression_type():
                parts.append(leaf(child))
            elif id(child) in known:
                parts.append(known[id(child)][1])
            else:
                stack.append((node, waiting, parts))
                node, parts = child, []
                is_choice = isinstance(child, nodes.Expr_ifExpression)
                waiting = _needed_arguments(child, parts) if is_choice else iter(child.args)
                break
        else:
            if node is None:
                return parts[0]
            if is_name(node):
                result = parts[0]
            elif len(parts) == 2 and isinstance(node, nodes.Expr_ifExpression):
                result = parts[1]
            else:
                result = combine(node, parts)
            if on_result is not None:
                result = on_result(node, result)
            known[id(node)] = node, result
            node, waiting, parts = stack.pop()
            parts.append(result)


def _needed_arguments(choice: Any, results: list[Any]) -> Iterator[Any]:
    """The condition, and once `results` has its result, the branches that this leaves."""
    condition, then, otherwise = choice.args
    yield condition
    yield from [then if results[0] else otherwise] if is_number(results[0]) else [then, otherwise]


def tree_size(expressions: Iterable[Any]) -> int:
    """The number of nodes, if each shared part were written out wherever it is used."""

    def size(_: Any, arguments: list[list[int]]) -> list[int]:
        return [1 + sum(each for (each,) in arguments)]

    known: dict[int, Any] = {}
    # The walk would take a plain number for the value of a condition.
    return sum(walk(expression, lambda _: [1], size, known)[0] for expression in expressions)


def is_overgrown(expression: Any) -> bool:
    """Whether it is too large to write out, as when a recursion uses each state twice."""
    written = sum(1 for _ in nodes_of(expression))
    return tree_size([expression]) > MOST_REPEATS * written


def nodes_of(expression: Any) -> Iterator[Any]:
    return distinct_nodes([expression])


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
    if all(map(operator.is_, parts, node.args)):
        return node
    if isinstance(node, nodes.ExternalFunctionExpression) or not is_known(node):
        return node  # Its arguments may be more than their values.
    return node.create_node_with_local_data(tuple(parts))


def folded(expression: Any, owner: Any) -> Any:
    """`expression`, with a number for each part that holds only Params and fixed variables."""
    try:
        return walk(expression, number_if_fixed, _folded_node, {})
    except EVALUATION_ERRORS as error:
        raise unusable(owner, error) from error


def unusable(owner: Any, error: Exception) -> ModelError:
    return ModelError(
        f"'{owner.name}' cannot be evaluated: {error}. "
        "Check its data, and the values of its Params and fixed variables."
    )


def evaluate(
    expression: Any, level: Callable[[Any], float], named: dict[int, Any] | None = None
) -> float:
    """The value where each free variable `v` is `level(v)`. One `named` serves one point."""

    def leaf(node: Any) -> Any:
        found = number_if_fixed(node)
        return found if is_number(found) else level(node)

    def combine(node: Any, numbers: list[Any]) -> Any:
        try:
            return applied(node, numbers)
        except OverflowError:  # The whole may still be finite, as `1/cosh(x)` is.
            if isinstance(node, nodes.PowExpression) and numbers[0] > 0:
                return math.inf
            if node.getname() in ("exp", "sinh", "cosh"):
                return math.inf * (1 if node.getname() == "cosh" or numbers[0] > 0 else -1)
            raise

    result = float(walk(expression, leaf, combine, {} if named is None else named))
    if not math.isfinite(result):
        raise OverflowError("The expression has no finite value.")
    return result


def require_finite(numbers: list[Any], owner: Any) -> None:
    if not are_finite(numbers):
        raise ModelError(
            f"'{owner.name}' has a coefficient or constant that is NaN, infinite or missing. "
            "Check its data, and the values of its Params and fixed variables."
        )


def are_finite(numbers: list[Any]) -> bool:
    try:
        return all(map(math.isfinite, numbers))
    except EVALUATION_ERRORS:  # Pyomo's InvalidNumber does not convert.
        return False


def distinct_nodes(expressions: Iterable[Any]) -> Iterator[Any]:
    """Every use of an operation or a leaf, before its arguments. An operation is entered once."""
    seen, waiting = {}, list(expressions)[::-1]
    while waiting:
        yield (node := waiting.pop())
        if type(node) not in native_types and node.is_expression_type() and id(node) not in seen:
            seen[id(node)] = node
            waiting.extend(reversed(node.args))
