"""A program's columns as polynomials in the variables that no equation defines."""

from __future__ import annotations

from collections.abc import Iterable

from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.separation.phasors.network import ONE, Form, combined, definitions

# The weight of each product of variables, in rising order. None is one that is of no use here.
Polynomial = dict[tuple[int, ...], float] | None
MOST_FACTORS, MOST_TERMS, DEEPEST = 3, 200, 12


class Expander:
    def __init__(self, program: QuadraticProgram, wanted: Iterable[int]) -> None:
        """An equation defines one of the `wanted` variables if it can."""
        self._program, self._definitions = program, definitions(program, wanted)
        self.known: dict[int, Polynomial] = {ONE: {(): 1.0}}
        self.used_rows: set[int] = set()

    def of_column(self, column: int, depth: int = 0) -> Polynomial:
        if column in self.known:
            return self.known[column]
        # While a variable is being expanded, it stands for itself.
        found: Polynomial = {(column,): 1.0} if column < self._program.size else None
        self.known[column] = found
        if found is None:
            factors = self._program.products[column - self._program.size].tolist()
            x, y = (self.of_column(factor, depth + 1) for factor in factors)
            if x and y and len(x) * len(y) <= MOST_TERMS:
                found = combined(
                    *((x[a] * y[b], {tuple(sorted(a + b)): 1.0}) for a in x for b in y)
                )
        elif column in self._definitions and depth < DEEPEST:
            self.used_rows.add(row := self._definitions[column])
            columns, values, side, _ = self._program.rows[row]
            form = dict(zip(columns.tolist(), values.tolist(), strict=True))
            own = form.pop(column)
            form = combined((-1 / own, form), (side / own, {ONE: 1.0}))
            found = self.of_form(form, depth + 1) or found
        self.known[column] = found if found and max(map(len, found)) <= MOST_FACTORS else None
        return self.known[column]

    def of_form(self, form: Form, depth: int = 0) -> Polynomial:
        parts = [(weight, self.of_column(column, depth) or {}) for column, weight in form.items()]
        return combined(*parts) if all(part for _, part in parts) else None
