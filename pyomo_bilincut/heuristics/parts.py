"""Variables that are formulas in others: the parts of an expression, and a model's outputs.

A local method that moves them freely loses the expression, since a quotient or a logarithm can be
far from its tangent. So they are computed anew after each step.
"""

from __future__ import annotations

from collections import Counter

import numpy as np

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.core.program import QuadraticProgram

# A part keeps its old value where its formula has none, or one beyond this.
LARGEST = 1e15


def factors_of(program: QuadraticProgram) -> Ints:
    """Of each column. A variable is a product with the constant 1, which has the index -1."""
    singles = np.column_stack([np.arange(program.size), np.full(program.size, -1)])
    return np.concatenate([singles, program.products])


class _Equations:
    """The equality rows by their numbers, and function `k` by the number `~k`."""

    def __init__(self, program: QuadraticProgram) -> None:
        rows, links, factors = program.rows, program.functions, factors_of(program)
        self._size = program.size
        self.members: dict[int, set[int]] = {}
        # The variables that each can be solved for.
        self.subjects: dict[int, set[int]] = {}
        for row in np.flatnonzero((rows.lower == rows.upper) & (rows.lengths > 0)).tolist():
            pairs = factors[rows[row][0]]
            is_plain = (pairs[:, 1] < 0) & ~program.integer[pairs[:, 0]]
            self.members[row] = set(pairs.ravel().tolist()) - {-1}
            self.subjects[row] = set(pairs[is_plain, 0].tolist()) - {
                *pairs[~is_plain].ravel().tolist()
            }
        for k, (x, w) in enumerate(
            zip(links.arguments.tolist(), links.results.tolist(), strict=True)
        ):
            self.members[~k], self.subjects[~k] = {x, w}, {w}

    def of_last_variables(self) -> dict[int, int]:
        """The factorable form puts its parts last, each after what it needs, and their rows too."""
        found = {
            max(of): each for each, of in self.members.items() if max(of) in self.subjects[each]
        }
        first = self._size
        while first - 1 in found:
            first -= 1
        return {part: found[part] for part in range(first, self._size)}

    def in_order(self) -> dict[int, int]:
        """The equation of each part, with no part before one that it needs.

        An output is in no other equation than its own and those of later outputs.
        """
        inner, outputs = self.of_last_variables(), {}
        owner = {each: part for part, each in inner.items()}
        uses = Counter(variable for of in self.members.values() for variable in of)
        left, is_shrinking = list(self.members), True
        while is_shrinking:
            count, waiting = len(left), []
            for each in reversed(left):
                subjects = {owner[each]} if each in owner else self.subjects[each] - inner.keys()
                if lone := [variable for variable in subjects if uses[variable] == 1]:
                    outputs[max(lone)] = each
                    uses.subtract(self.members[each])
                else:
                    waiting.append(each)
            left, is_shrinking = waiting, len(waiting) < count
        inner = {part: each for part, each in inner.items() if part not in outputs}
        return inner | dict(reversed(outputs.items()))


class Parts:
    """There are none in a plain quadratic program, whose tangent planes need no help."""

    def __init__(self, program: QuadraticProgram) -> None:
        rows, size, links = program.rows, program.size, program.functions
        formulas, members = {}, {}
        if len(links):
            equations = _Equations(program)
            formulas, members = equations.in_order(), equations.members
        depth, own = np.zeros(size, int), np.full(size, -1)
        is_factor = np.isin(np.arange(size), np.append(program.products, links.arguments))
        for part, each in formulas.items():
            needed = depth[list(members[each])].max()
            # Every step keeps a linear row anyway.
            if not (needed or each < 0 or is_factor[part] or rows[each][0].max() >= size):
                continue
            depth[part] = needed + 1
            own[part] = max(each, -1)
        self.is_part, self.rows = depth > 0, own[own >= 0]
        self._program, self._levels, self.depth = program, [], int(depth.max(initial=0))
        for level in range(1, self.depth + 1):
            parts = np.flatnonzero((depth == level) & (own >= 0))
            formula = rows.take(own[parts])
            weights = formula.values[formula.columns == parts[formula.row_of_entry]]
            self._levels.append(
                (parts, formula, weights, np.flatnonzero(depth[links.results] == level))
            )

    def evaluated(self, point: Floats, lower: Floats, upper: Floats) -> Floats:
        """The point, with each part as near to its formula as the bounds allow."""
        program, links = self._program, self._program.functions
        for parts, rows, weights, linked in self._levels:
            values = point.copy()
            with np.errstate(all="ignore"):
                values[parts] = 0.0
                values[parts] = (rows.lower - rows.activity(program.columns_at(values))) / weights
            if len(linked):
                values[links.results[linked]] = links.values_and_slopes(point)[0, linked]
            point = np.where(np.abs(values) < LARGEST, values, point).clip(lower, upper)
        return point
