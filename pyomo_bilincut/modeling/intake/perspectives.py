"""Rows that `gdp.hull` has written as perspectives, read back as the rows that they came from.

Such a row `R(v, y)` has a binary `y` in its denominators, and other rows hold each `v` at 0 while
`y` is 0. At both values of `y` it then equals `R(v, 1) + (1 - y)*(R(0, 0) - R(0, 1))`, which has
no such denominator. That is checked on the rows, so it does not matter who wrote them.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.core.expr import DivisionExpression, identify_variables

from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.modeling.intake import folding


class Perspectives:
    def __init__(self, program: QuadraticProgram, variables: Sequence[Any]) -> None:
        self._program, self._variables = program, variables

    @cached_property
    def _switches(self) -> dict[int, set[int]]:
        """For each variable, the binary variables that hold it at 0 while they are. All by `id`."""
        program = self._program
        is_binary = program.integer & (program.lower >= 0) & (program.upper <= 1)
        pairs = program.rows.take(program.rows.lengths == 2).one_sided()
        signs: dict[tuple[int, int], set[bool]] = defaultdict(set)
        for row in np.flatnonzero(pairs.lower >= 0).tolist() if is_binary.any() else []:
            columns, values, _, _ = pairs[row]
            for own in (0, 1) if columns.max() < program.size else ():
                if is_binary[columns[1 - own]]:
                    signs[columns[own], columns[1 - own]].add(bool(values[own] > 0))
        found = defaultdict(set)
        for (v, y), known in signs.items():
            has_floor = True in known or program.lower[v] >= 0
            if has_floor and (False in known or program.upper[v] <= 0):
                found[id(self._variables[v])].add(id(self._variables[y]))
        return dict(found)

    def unscaled(self, body: Any) -> Any:
        """The body without its perspective, or the same body if it has none."""
        if not self._switches:
            return body
        variables = list(identify_variables(body, include_fixed=False))
        for switch in variables:
            others = (other for other in variables if other is not switch)
            is_switch = all(id(switch) in self._switches.get(id(other), ()) for other in others)
            if is_switch and len(variables) > 1 and _divides_by(body, switch):
                try:
                    return _unscaled(body, switch)
                except folding.EVALUATION_ERRORS:
                    break
        return body


def _divides_by(body: Any, switch: Any) -> bool:
    quotients = (node for node in folding.nodes_of(body) if isinstance(node, DivisionExpression))
    return any(part is switch for node in quotients for part in folding.nodes_of(node.args[1]))


def _unscaled(body: Any, switch: Any) -> Any:
    on = _with(body, lambda variable: 1 if variable is switch else variable)
    jump = _with(body, lambda _: 0) - _with(on, lambda _: 0)
    return on + jump * (1 - switch)


def _with(expression: Any, stand_in: Callable[[Any], Any]) -> Any:
    def leaf(node: Any) -> Any:
        found = folding.number_if_fixed(node)
        return found if folding.is_number(found) else stand_in(node)

    def combine(node: Any, parts: list[Any]) -> Any:
        if not folding.is_algebraic(node):
            raise TypeError("It is not plain algebra.")
        if isinstance(node, folding.ARITHMETIC) or all(map(folding.is_number, parts)):
            return folding.applied(node, parts)  # Pyomo's operators drop a factor of 1.
        return node.create_node_with_local_data(tuple(parts))

    return folding.walk(expression, leaf, combine)
