"""Rows that `gdp.hull` has written as perspectives, read back as the rows that they came from.

Such a row `R(v, y)` has a binary `y` in its denominators, and other rows hold each `v` at 0 while
`y` is 0. At both values of `y` it then equals `R(v, 1) + (1 - y)*(R(0, 0) - R(0, 1))`, which has
no such denominator. That is checked on the rows, so it does not matter who wrote them.
"""

from __future__ import annotations

from collections import defaultdict
from functools import cached_property
from itertools import permutations

import numpy as np

from pyomo_bilincut.arrays import Bools
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.model.building import Formula
from pyomo_bilincut.model.graph import EVALUATION_ERRORS, GraphBuilder


class Perspectives:
    def __init__(self, program: QuadraticProgram, graph: GraphBuilder) -> None:
        self._program, self._graph = program, graph

    @cached_property
    def _switches(self) -> dict[int, set[int]]:
        """For each variable, the binary variables that hold it at 0 while they are."""
        program = self._program
        is_binary = program.integer & (program.lower >= 0) & (program.upper <= 1)
        if not is_binary.any():
            return {}
        return self._held_at_zero(is_binary | self._binary_shares(is_binary), 0.0)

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

    def unscaled(self, body: int) -> int:
        """The body without its perspective, or the same body if it has none."""
        graph = self._graph
        variables = graph.variables(body) if self._switches else []
        for switch in variables if len(variables) > 1 else ():
            others = (other for other in variables if other != switch)
            is_switch = all(switch in self._switches.get(other, ()) for other in others)
            if is_switch and switch in graph.variables(*self._denominators(body)):
                zeros = dict.fromkeys(variables, graph.constant(0))
                try:
                    on = graph.substituted(body, {switch: graph.constant(1)})
                    jump = Formula(graph, graph.substituted(body, zeros))
                    jump -= Formula(graph, graph.substituted(on, zeros))
                except EVALUATION_ERRORS:
                    break
                off = 1 - Formula(graph, graph.variable(switch))
                return (Formula(graph, self.unscaled(on)) + jump * off).node
        return body

    def _denominators(self, body: int) -> list[int]:
        nodes = map(self._graph.__getitem__, self._graph.below([body]))
        return [node.arguments[1] for node in nodes if node.kind == "quotient"]
