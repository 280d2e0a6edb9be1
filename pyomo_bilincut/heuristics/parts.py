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
# Over the equations, in search of outputs. A chain in no order would need one for every few links.
MOST_PASSES = 20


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
        # The variables that each holds in a linear term alone.
        self.subjects: dict[int, set[int]] = {}
        # The last equation that has a variable as its last, and only once. A quotient is a factor.
        self._last: dict[int, int] = {}
        entries, starts = factors[rows.columns].tolist(), rows.starts.tolist()
        integer = program.integer.tolist()
        for row in np.flatnonzero((rows.lower == rows.upper) & (rows.lengths > 0)).tolist():
            pairs = entries[starts[row] : starts[row + 1]]
            counts = Counter(each for pair in pairs for each in pair if each >= 0)
            once = {each for each, count in counts.items() if count == 1 and not integer[each]}
            self.members[row] = set(counts)
            self.subjects[row] = once.intersection(x for x, y in pairs if y < 0)
            if max(counts) in once:
                self._last[max(counts)] = row
        for k, result in enumerate(links.results.tolist()):
            self.members[~k], self._last[result] = {int(links.arguments[k]), result}, ~k
            self.subjects[~k] = {result}

    def of_last_variables(self) -> dict[int, int]:
        """The factorable form puts its parts last, each after what it needs, and their rows too."""
        first = self._size
        while first - 1 in self._last:
            first -= 1
        return {part: self._last[part] for part in range(first, self._size)}

    def in_order(self) -> dict[int, int]:
        """The equation of each part, with no part before one that it needs.

        An output is in no other equation than its own and those of later outputs.
        """
        inner, outputs = self.of_last_variables(), {}
        owner = {each: part for part, each in inner.items()}
        uses = Counter(variable for of in self.members.values() for variable in of)
        left = list(self.members)
        for _ in range(MOST_PASSES):
            waiting = []
            for each in reversed(left):
                subjects = {owner[each]} if each in owner else self.subjects[each] - inner.keys()
                if lone := [variable for variable in subjects if uses[variable] == 1]:
                    outputs[max(lone)] = each
                    uses.subtract(self.members[each])
                else:
                    waiting.append(each)
            if len(waiting) == len(left):
                break
            left = waiting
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
        depths, own, factors = [0] * size, np.full(size, -1), factors_of(program)
        has_product = rows.sum_by_row(rows.columns >= size) > 0
        is_factor = np.isin(np.arange(size), np.append(program.products, links.arguments))
        for part, each in formulas.items():
            needed = max(map(depths.__getitem__, members[each]))
            # Every step keeps a linear row anyway.
            if not (needed or each < 0 or is_factor[part] or has_product[each]):
                continue
            depths[part] = needed + 1
            own[part] = max(each, -1)
        depth = np.array(depths, int)
        self.is_part, self.rows = depth > 0, own[own >= 0]
        self._program, self._levels, self.depth = program, [], int(depth.max(initial=0))
        for level in range(1, self.depth + 1):
            parts = np.flatnonzero((depth == level) & (own >= 0))
            formula = rows.take(own[parts])
            pairs = factors[formula.columns]
            is_own = (pairs == parts[formula.row_of_entry, None]).any(axis=1)
            weights, divisors = formula.values[is_own], pairs[is_own].sum(axis=1) - parts
            linked = np.flatnonzero(depth[links.results] == level)
            self._levels.append((parts, formula, weights, divisors, linked))

    def evaluated(self, point: Floats, lower: Floats, upper: Floats) -> Floats:
        """The point, with each part as near to its formula as the bounds allow."""
        program, links = self._program, self._program.functions
        for parts, rows, weights, divisors, linked in self._levels:
            values = point.copy()
            with np.errstate(all="ignore"):
                values[parts] = 0.0
                rest = rows.lower - rows.activity(program.columns_at(values))
                values[parts] = rest / (weights * np.append(point, 1.0)[divisors])
            if len(linked):
                values[links.results[linked]] = links.values_and_slopes(point)[0, linked]
            point = np.where(np.abs(values) < LARGEST, values, point).clip(lower, upper)
        return point
