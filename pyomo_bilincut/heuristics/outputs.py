"""Outputs: variables that one row gives as a formula in the others, such as a cost or an area.

A local method that moves them freely drifts from the formula. So they are computed anew.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats, Ints
from pyomo_bilincut.core.rows import spans
from pyomo_bilincut.model.nonlinear import NonlinearProgram

# The longest chain of outputs that are formulas in one another.
MOST_LEVELS = 10


def _lone_entries(program: NonlinearProgram, among: Bools) -> Ints:
    """The linear entries whose variable is continuous, and stands nowhere else in these rows."""
    rows, terms = program.rows, program.terms
    is_in = among[rows.row_of_entry]
    used = terms.variables[spans(terms.starts, rows.columns[is_in])[0]]
    is_lone = np.bincount(used, minlength=terms.count) == 1
    is_lone[: program.size] &= ~program.integer
    return np.flatnonzero(is_in & is_lone[rows.columns])


def with_true_costs(program: NonlinearProgram) -> tuple[NonlinearProgram, Ints]:
    """Move the cost of each variable that one row defines to the rest of that row.

    Otherwise breaking that row would be the cheapest way down. Also returns the entries of those
    variables, whose rows are now equalities.
    """
    rows, is_factor = program.rows, program.is_factor
    entries = _lone_entries(program, np.ones(len(rows), bool))
    entries = entries[((program.cost[: program.size] != 0) & ~is_factor)[rows.columns[entries]]]
    row, variable = rows.row_of_entry[entries], rows.columns[entries]
    price = program.cost[variable] / rows.values[entries]
    side = np.where(price > 0, rows.lower[row], rows.upper[row])
    binds = (np.isinf(program.lower) & np.isinf(program.upper))[variable] & np.isfinite(side)
    binds |= (rows.lower[row] == rows.upper[row]) & (np.count_nonzero(program.cost) == 1)
    binds &= np.bincount(row, minlength=len(rows))[row] == 1
    row, variable, price, side = row[binds], variable[binds], price[binds], side[binds]

    prices, lower, upper = np.zeros(len(rows)), rows.lower.copy(), rows.upper.copy()
    prices[row], lower[row], upper[row] = price, side, side
    cost = program.cost - rows.combined(prices, len(program.cost))
    cost[variable] = 0.0
    offset = program.offset + float(price @ side)
    rows = rows.between(lower, upper)
    return replace(program, rows=rows, cost=cost, offset=offset), entries[binds]


class Outputs:
    """The costs, and in a model with functions, whatever stands in no other equation but theirs."""

    def __init__(self, program: NonlinearProgram, costs: Ints) -> None:
        rows, levels = program.rows, [costs]
        is_open = rows.lower == rows.upper
        while program.has_functions and len(levels) < MOST_LEVELS:
            is_open[rows.row_of_entry[levels[-1]]] = False
            entries = _lone_entries(program, is_open)
            if not len(entries):
                break
            # Of several in one row, the one with the most room.
            entries = entries[np.argsort((program.lower - program.upper)[rows.columns[entries]])]
            levels.append(entries[np.unique(rows.row_of_entry[entries], return_index=True)[1]])
        self._program, self._levels = program, []
        self.is_output, self.is_formula = np.zeros(program.size, bool), np.zeros(len(rows), bool)
        for entries in reversed(levels):
            # Every step keeps a linear row anyway.
            is_curved = rows.sum_by_row(self.nonlinear_columns[rows.columns]) > 0
            own = entries if entries is costs else entries[is_curved[rows.row_of_entry[entries]]]
            variables, row = rows.columns[own], rows.row_of_entry[own]
            self.is_output[variables] = self.is_formula[row] = program.has_functions
            self._levels += [(variables, rows.take(row), rows.values[own])] * bool(len(own))

    @property
    def nonlinear_columns(self) -> Bools:
        return np.append(
            self.is_output, np.ones(len(self._program.cost) - self._program.size, bool)
        )

    def computed(self, point: Floats) -> Floats:
        """The point, with each as near to its formula as the bounds allow."""
        program = self._program
        for variables, rows, weights in self._levels:
            old, point = point[variables], point.copy()
            point[variables] = 0.0
            new = (rows.lower - rows.activity(program.columns_at(point))) / weights
            point[variables] = np.where(np.isfinite(new), new, old)
            point = np.clip(point, program.lower, program.upper)
        return point
