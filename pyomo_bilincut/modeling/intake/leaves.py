"""The variables and Params of an expression.

Pyomo's functions of these names share one walker among all threads, which then mix their results.
"""

from __future__ import annotations

from typing import Any

from pyomo.core.expr.visitor import IdentifyMutableParamVisitor, IdentifyVariableVisitor


def identify_variables(expression: Any, include_fixed: bool = True) -> list[Any]:
    return list(IdentifyVariableVisitor(include_fixed).walk_expression(expression))


def identify_mutable_parameters(expression: Any) -> list[Any]:
    return list(IdentifyMutableParamVisitor().walk_expression(expression))
