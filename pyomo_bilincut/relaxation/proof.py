"""A lower bound on an LP that holds whatever the duals are (Neumaier and Shcherbina).

For any duals `y`, `cost.z = y.(A z) + (cost - A'y).z`. The sides bound the first part, and the
columns' bounds the second. A column with no bound needs a reduced cost of the right sign, or of
exactly zero, which floating point cannot show. There the duals are corrected in exact arithmetic.
"""

from __future__ import annotations

from collections import defaultdict
from fractions import Fraction

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats
from pyomo_bilincut.core.rows import Rows, rounding_share
from pyomo_bilincut.core.tolerances import ROUNDING

# A column is worth a correction if its doubtful sign costs more than this share of its parts.
LEAST_LOSS = 1e-8
# A reduced cost below this share of its parts is meant to be zero.
MEANT_ZERO = 1e-6
# Duals that are smaller by this share leave a column's own cost to decide its sign.
SHRINK = 1e-11
LARGEST_DUAL = 1e100
MAX_CORRECTIONS = 3
# About a tenth of a second of rational arithmetic.
MAX_EXACT_STEPS = 20_000


class _Certificate:
    """What some duals prove. The reduced costs of the `settled` columns are known to be zero."""

    def __init__(
        self, rows: Rows, lower: Floats, upper: Floats, cost: Floats, duals: Floats
    ) -> None:
        sides = np.where(duals > 0, rows.lower, rows.upper)
        has_side = np.isfinite(sides)
        self.duals, sides = np.where(has_side, duals, 0.0), np.where(has_side, sides, 0.0)
        parts = self.duals[rows.row_of_entry] * rows.values
        self._reduced = cost - np.bincount(rows.columns, parts, len(cost))
        self._size = np.abs(cost) + np.bincount(rows.columns, np.abs(parts), len(cost))
        error = rounding_share(np.bincount(rows.columns, minlength=len(cost))) * self._size
        slopes = np.array([self._reduced - error, self._reduced + error])
        with np.errstate(invalid="ignore"):
            corners = np.concatenate([slopes * lower, slopes * upper])
        self._least = np.where(np.isnan(corners), 0.0, corners).min(axis=0)
        self._from_rows = self.duals * sides

    def bound(self, settled: Bools | None = None) -> float:
        least = self._least if settled is None else self._least[~settled]
        rounding = ROUNDING * (np.abs(self._from_rows).sum() + np.abs(least).sum())
        return float(self._from_rows.sum() + least.sum() - rounding)

    def loss(self, columns: Bools) -> float:
        return float(np.abs(self._least[columns]).sum())

    def doubtful(self, lower: Floats, upper: Floats) -> Bools:
        """The columns whose far or missing bounds spoil the proof."""
        is_meant_zero = np.abs(self._reduced) <= MEANT_ZERO * self._size
        is_costly = (self._least < -LEAST_LOSS * self._size) & (upper - lower > 1.0)
        return np.isinf(self._least) | (is_meant_zero & is_costly)


def proved_bound(
    rows: Rows, lower: Floats, upper: Floats, cost: Floats, duals: Floats, spare: float = 0.0
) -> float:
    """The least that `cost` can be within the rows and bounds. Minus infinity if none is proved.

    A loss of up to `spare` is not worth exact arithmetic.
    """
    # A failed solve may leave anything here, and an overflow would pass for zero times infinity.
    duals = np.where(np.abs(duals) < LARGEST_DUAL, duals, 0.0)
    proof = _Certificate(rows, lower, upper, cost, duals)
    best = proof.bound()
    if proof.loss(proof.doubtful(lower, upper)) <= spare:
        return best
    start = (1.0 - SHRINK) * proof.duals
    proof = _Certificate(rows, lower, upper, cost, start)
    best, settled = max(best, proof.bound()), np.zeros(len(cost), bool)
    chosen = settled
    for _ in range(MAX_CORRECTIONS):
        doubtful = proof.doubtful(lower, upper) & ~chosen
        if not doubtful.any():
            break
        chosen = chosen | doubtful
        corrected = _corrected(rows, cost, start, chosen)
        if corrected is None:
            break
        duals, settled = corrected
        proof = _Certificate(rows, lower, upper, cost, duals)
        if not np.array_equal(proof.duals, duals):  # One took a sign for which its row has no side.
            break
        best = max(best, proof.bound(settled))
    return best


def _corrected(
    rows: Rows, cost: Floats, duals: Floats, chosen: Bools
) -> tuple[Floats, Bools] | None:
    """Duals near these, and the chosen columns on which their exact values leave no reduced cost.

    Gaussian elimination, with one equation a column. None if that takes too long.
    """
    may_move = (duals != 0) | (np.isfinite(rows.lower) & np.isfinite(rows.upper))
    entries = chosen[rows.columns] & may_move[rows.row_of_entry]
    equations: dict[int, dict[int, Fraction]] = defaultdict(dict)
    for row, column, value in zip(
        *(part[entries].tolist() for part in (rows.row_of_entry, rows.columns, rows.values)),
        strict=True,
    ):
        equations[column][row] = Fraction(value)
    exact = {row: Fraction(duals[row]) for row in np.unique(rows.row_of_entry[entries]).tolist()}

    settled, steps = np.zeros(len(cost), bool), 0
    pivots: list[tuple[int, dict[int, Fraction], Fraction]] = []
    for column in sorted(equations, key=lambda column: len(equations[column])):
        equation = equations[column]
        rest = Fraction(cost[column]) - sum(a * exact[row] for row, a in equation.items())
        for pivot, others, side in pivots:
            if factor := equation.pop(pivot, None):
                rest -= factor * side
                for row, a in others.items():
                    equation[row] = equation.get(row, 0) - factor * a
                steps += len(others) + 1
        if steps > MAX_EXACT_STEPS:
            return None
        equation = {row: a for row, a in equation.items() if a}
        settled[column] = bool(equation) or not rest
        if equation:
            # The dual with the largest part changes by the smallest share, and so keeps its sign.
            pivot = max(equation, key=lambda row: abs(float(equation[row]) * duals[row]))
            own = equation.pop(pivot)
            pivots.append((pivot, {row: a / own for row, a in equation.items()}, rest / own))

    changes: dict[int, Fraction] = {}
    corrected = duals.copy()
    for pivot, others, side in reversed(pivots):
        changes[pivot] = side - sum(a * changes[row] for row, a in others.items() if row in changes)
        corrected[pivot] = float(exact[pivot] + changes[pivot])
    return corrected, settled
