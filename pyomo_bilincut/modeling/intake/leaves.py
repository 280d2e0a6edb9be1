"""The variables of an expression.

Pyomo's functions of these names share one walker among all threads, which then mix their results.
They also read a shared part as often as it is used.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from pyomo.common.numeric_types import native_types

from pyomo_bilincut.modeling.intake.folding import distinct_nodes, is_number


def _leaves(expression: Any) -> Iterator[Any]:
    nodes = distinct_nodes([expression])
    return (node for node in nodes if not (is_number(node) or node.is_expression_type()))


def identify_variables(expression: Any, include_fixed: bool = True) -> list[Any]:
    variables = {id(leaf): leaf for leaf in _leaves(expression) if leaf.is_variable_type()}
    return [variable for variable in variables.values() if include_fixed or not variable.fixed]


def is_fixed(expression: Any) -> bool:
    """Whether it has no free variable."""
    waiting, seen = [expression], set()
    while waiting:  # Twice as quick as `_leaves`, and most calls end within a few nodes.
        if type(node := waiting.pop()) in native_types:
            continue
        if not node.is_expression_type():
            if not node.is_fixed():
                return False
        elif id(node) not in seen:
            seen.add(id(node))
            waiting += node.args
    return True
