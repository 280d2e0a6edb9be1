"""Who neighbours whom: the variables that share a row, and those that share a product."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats, Ints
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.model.derivatives import Jacobian
from pyomo_bilincut.model.nonlinear import NonlinearProgram


class Adjacency:
    def __init__(self, program: NonlinearProgram, rows: Rows, is_factor: Bools) -> None:
        self._program, self._rows, self._is_factor = program, rows, is_factor
        jacobian = Jacobian(program.terms, rows.row_of_entry, rows.columns)
        # Pairs of a row and one of its variables.
        self.incidence = jacobian.rows, jacobian.variables

    def variables_of(self, rows: Bools) -> Bools:
        row, variable = self.incidence
        return np.bincount(variable[rows[row]], minlength=self._program.size) > 0

    @cached_property
    def _partners(self) -> list[list[int]]:
        partners: list[list[int]] = [[] for _ in range(self._program.size)]
        for x, y in self._program.products.tolist():
            partners[x].append(y)
            partners[y].append(x)
        return partners

    @cached_property
    def colours(self) -> Bools:
        """Two colours, such that the factors of a product differ wherever they can.

        In each connected group the smaller side is True, which for a network is the qualities.
        """
        colours, seen = np.zeros(self._program.size, bool), ~self._is_factor
        for root in np.flatnonzero(self._is_factor).tolist():
            if seen[root]:
                continue
            group, seen[root] = [root], True
            for variable in group:
                for partner in self._partners[variable]:
                    if not seen[partner]:
                        seen[partner], colours[partner] = True, not colours[variable]
                        group.append(partner)
            if 2 * colours[group].sum() > len(group):
                colours[group] = ~colours[group]
        return colours

    def cover(self, colour: bool, random: np.random.Generator) -> Bools:
        """Variables that leave no product when they are fixed, mostly of this colour."""
        fixed, products = self._is_factor & (self.colours == colour), self._program.products
        terms = self._program.terms
        in_functions = terms.variables[terms.starts[self._program.quadratic_width] :]
        fixed[in_functions[~self._program.integer[in_functions]]] = True
        for pair in random.permutation(products[~fixed[products].any(axis=1)]):
            if not fixed[pair].any():
                fixed[random.choice(pair)] = True
        return fixed

    def nearness(self, centres: Ints, random: np.random.Generator) -> Floats:
        """Where a random walk over shared rows is likely to be, some steps from the centres."""
        (row, variable), size = self.incidence, self._program.size
        lengths = np.bincount(row, minlength=len(self._rows))
        degrees = np.maximum(np.bincount(variable, minlength=size), 1)
        ease = random.exponential(size=len(self._rows)) / np.maximum(lengths, 1)
        mass = np.bincount(centres, minlength=size) + 1e-12 * random.random(size)
        for _ in range(6):
            in_rows = np.bincount(row, (mass / degrees)[variable], len(self._rows)) * ease
            mass = mass + np.bincount(variable, in_rows[row], size)
        return mass / degrees
