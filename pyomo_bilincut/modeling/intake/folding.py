"""Walks over Pyomo expressions, and the parts of one that are mere numbers.

Pyomo's own walkers are shared among all threads, and read a shared part as often as it is used.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import Any

import pyomo.core.expr as nodes
from pyomo.common.numeric_types import native_types, value
from pyomo.dae import Integral

from pyomo_bilincut.errors import ModelError
from pyomo_bilincut.model.graph import EVALUATION_ERRORS
from pyomo_bilincut.modeling.pyomo_internals import operation_value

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


def walk(
    expression: Any,
    leaf: Callable[[Any], Any],
    combine: Callable[[Any, list[Any]], Any],
    known: dict[int, Any],
    on_name: Callable[[Any, Any], Any] | None = None,
) -> Any:
    """Combine results from the leaves up, without recursion, and seeing through names.

    Where the condition of an `Expr_if` comes out as a number, only the branch that it selects is
    visited: the other is often not defined. `known` keeps each operation with its result, by
    `id`, so that it is visited once. `on_name` is told of each name, with its result.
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
                if on_name is not None:
                    on_name(node, result)
            elif len(parts) == 2 and isinstance(node, nodes.Expr_ifExpression):
                result = parts[1]
            else:
                result = combine(node, parts)
            known[id(node)] = node, result
            node, waiting, parts = stack.pop()
            parts.append(result)


def _needed_arguments(choice: Any, results: list[Any]) -> Iterator[Any]:
    """The condition, and once `results` has its result, the branches that this leaves."""
    condition, then, otherwise = choice.args
    yield condition
    yield from [then if results[0] else otherwise] if is_number(results[0]) else [then, otherwise]


def is_overgrown(expression: Any) -> bool:
    """Whether it is too large to write out, as when a recursion uses each state twice."""
    known: dict[int, Any] = {}
    # In a list, since the walk would take a plain number for the value of a condition.
    (size,) = walk(expression, lambda _: [1], lambda _, sizes: [1 + sum(chain(*sizes))], known)
    return bool(size > MOST_REPEATS * (1 + sum(node.nargs() for node, _ in known.values())))


def new_nodes(expressions: Iterable[Any], seen: dict[int, Any]) -> Iterator[Any]:
    """The operations, components and units that are not yet in `seen`, which gets them."""
    waiting = list(expressions)[::-1]
    while waiting:
        if type(node := waiting.pop()) not in native_types and id(node) not in seen:
            seen[id(node)] = node
            yield node
            if node.is_expression_type():
                waiting += reversed(node.args)


def identify_variables(*expressions: Any) -> list[Any]:
    return [node for node in new_nodes(expressions, {}) if node.is_variable_type()]


def number_if_fixed(leaf: Any) -> Any:
    """The value of a Param, a unit or a fixed variable. Any other leaf as it is."""
    if is_number(leaf) or leaf.is_indexed() or not leaf.is_fixed():
        return leaf
    if (number := value(leaf, exception=False)) is None:
        raise ValueError(f"'{leaf.name}' has no value")
    return number


def applied(node: Any, numbers: list[Any]) -> Any:
    """The value of an operation on numbers."""
    result = operation_value(node, numbers)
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
    is_known = is_pyomos(type(node), (nodes.NumericExpression, nodes.RelationalExpression))
    if isinstance(node, nodes.ExternalFunctionExpression) or not is_known:
        return node  # Its arguments may be more than their values.
    return node.create_node_with_local_data(tuple(parts))


def folded(expression: Any, owner: Any) -> Any:
    """`expression`, with a number for each part that holds only Params and fixed variables."""
    try:
        return walk(expression, number_if_fixed, _folded_node, {})
    except EVALUATION_ERRORS as error:
        raise unusable(owner, error) from error


def unusable(owner: Any, error: Exception | str) -> ModelError:
    """`owner` is a component, or a name."""
    return ModelError(
        f"'{getattr(owner, 'name', owner)}' cannot be evaluated: {error}. "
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


def are_finite(numbers: list[Any]) -> bool:
    try:
        return all(map(math.isfinite, numbers))
    except EVALUATION_ERRORS:  # Pyomo's InvalidNumber does not convert.
        return False
