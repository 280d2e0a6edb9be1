"""Rows that `gdp.hull` has written as perspectives, read back as the rows that they came from.

Such a row `R(v, y)` has a binary `y` in its denominators, and other rows hold each `v` at 0 while
`y` is 0. At both values of `y` it then equals `R(v, 1) + (1 - y)*(R(0, 0) - R(0, 1))`, which has
no such denominator. That is checked on the rows, so it does not matter who wrote them.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from itertools import permutations
from typing import Any

import numpy as np
from pyomo.core.expr import DivisionExpression

from pyomo_bilincut.arrays import Bools
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.modeling.intake import folding
from pyomo_bilincut.modeling.intake.leaves import identify_variables


class Perspectives:
    def __init__(self, program: QuadraticProgram, variables: Sequence[Any]) -> None:
        self._program, self._variables = program, variables

    @cached_property
    def _switches(self) -> dict[int, set[int]]:
        """For each variable, the binary variables that hold it at 0 while they are. All by `id`."""
        program = self._program
        is_binary = program.integer & (program.lower >= 0) & (program.upper <= 1)
        if not is_binary.any():
            return {}
        held = self._held_at_zero(is_binary | self._binary_shares(is_binary), 0.0)
        ids = list(map(id, self._variables))
        return {ids[v]: {ids[y] for y in switches} for v, switches in held.items()}

    def _held_at_zero(self, is_switch: Bools, level: float) -> dict[int, set[int]]:
        """For each variable, the switches that hold it at 0 while they are at `level`."""
        program = self._program
        pairs = program.rows.take(program.rows.lengths == 2).one_sided()
        signs: dict[tuple[int, int], set[bool]] = defaultdict(set)
        for row in np.flatnonzero(np.isfinite(pairs.lower)).tolist():
            columns, values, side, _ = pairs[row]
            for own in (0, 1) if columns.max() < program.size else ():
                if is_switch[columns[1 - own]] and side >= level * values[1 - own]:
                    signs[columns[own], columns[1 - own]].add(bool(values[own] > 0))
        found = defaultdict(set)
        for (v, y), known in signs.items():
            has_floor = True in known or program.lower[v] >= 0
            if has_floor and (False in known or program.upper[v] <= 0):
                found[v].add(y)
        return found

    def _binary_shares(self, is_binary: Bools) -> Bools:
        """A nested indicator is split as `b == u + v`, of which one is 0. So `u` is binary."""
        rows, found = self._program.rows, np.zeros(len(is_binary), bool)
        while_off, while_on = (self._held_at_zero(is_binary, level) for level in (0.0, 1.0))
        for row in np.flatnonzero((rows.lengths == 3) & (rows.lower == 0) & (rows.upper == 0)):
            columns, values, _, _ = rows[int(row)]
            for b, u, v in permutations(range(3)) if columns.max() < len(found) else ():
                is_split = is_binary[columns[b]] and values[u] == values[v] == -values[b]
                if is_split and while_off[columns[u]] & while_on[columns[v]]:
                    found[columns[u]] = True
        return found

    def unscaled(self, body: Any) -> Any:
        """The body without its perspective, or the same body if it has none."""
        if not self._switches:
            return body
        variables = identify_variables(body, include_fixed=False)
        for switch in variables:
            others = (other for other in variables if other is not switch)
            is_switch = all(id(switch) in self._switches.get(id(other), ()) for other in others)
            if is_switch and len(variables) > 1 and _divides_by(body, switch):
                try:
                    on = _with(body, {id(switch): 1})
                    zeros = dict.fromkeys(map(id, variables), 0)
                    jump = _with(body, zeros) - _with(on, zeros)
                except folding.EVALUATION_ERRORS:
                    break
                return self.unscaled(on) + jump * (1 - switch)
        return body


def _divides_by(body: Any, switch: Any) -> bool:
    quotients = (node for node in folding.nodes_of(body) if isinstance(node, DivisionExpression))
    return any(part is switch for node in quotients for part in folding.nodes_of(node.args[1]))


def _with(expression: Any, levels: dict[int, int]) -> Any:
    def leaf(node: Any) -> Any:
        found = folding.number_if_fixed(node)
        return found if folding.is_number(found) else levels.get(id(node), node)

    def combine(node: Any, parts: list[Any]) -> Any:
        if not folding.is_algebraic(node):
            raise TypeError("It is not plain algebra.")
        if isinstance(node, folding.ARITHMETIC) or all(map(folding.is_number, parts)):
            return folding.applied(node, parts)  # Pyomo's operators drop a factor of 1.
        return node.create_node_with_local_data(tuple(parts))

    return folding.walk(expression, leaf, combine)
