"""`(a*x + b*y + c)**2 >= 0`, where the program has `x*x`, `x*y` and `y*y`.

These are the tangents of the rotated cone `(xy)**2 <= (xx)*(yy)`, about any centre. They need no
bounds, and cost little enough for a node. Many rounds of them do less than one semidefinite cut.
"""

from __future__ import annotations

import numpy as np

from pyomo_bilincut.arrays import Ints
from pyomo_bilincut.core.budget import Work
from pyomo_bilincut.core.convexity import nonconvex_holders
from pyomo_bilincut.core.cuts import MINOR
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.core.tolerances import ROUNDING
from pyomo_bilincut.separation.round import (
    LEAST_DEPTH,
    MAX_SPARSE_CUTS,
    Cuts,
    Round,
    once_a_program,
)

# For each minor.
SEARCH = Work(MINOR, 3e-4, 3e-6)
# From the columns x, y, xx, xy, yy and the constant, to the matrix over (1, x, y).
PLACES = np.array([[5, 0, 1], [0, 2, 3], [1, 3, 4]])


class MinorSeparator:
    name = MINOR
    families: tuple[str, ...] = ("hull",)

    def separate(self, round: Round) -> Cuts | None:
        box = round.sources.box
        minors, holders = _minors(round.sources.program)
        if not len(minors):
            return None
        round.budget.charge(SEARCH, len(minors))
        levels = np.column_stack([round.point[minors], np.ones(len(minors))])
        values, vectors = np.linalg.eigh(levels[:, PLACES])
        depth = -values[:, 0] / values[:, -1]
        chosen = np.argsort(-depth, kind="stable")[:MAX_SPARSE_CUTS]
        chosen = chosen[depth[chosen] > LEAST_DEPTH]
        c, a, b = vectors[chosen, :, 0].T
        weights = np.column_stack([2 * a * c, 2 * b * c, a * a, 2 * a * b, b * b])
        row = np.repeat(np.arange(len(chosen)), 5)
        cuts = Rows.summed(row, minors[chosen].ravel(), weights.ravel(), -c * c)
        # Larger squares make up for rounding, however far out the variables are.
        is_square = np.append(np.zeros(len(box.lower), bool), np.equal(*box.products.T))
        cuts = cuts.with_values(cuts.values * (1.0 + ROUNDING * is_square[cuts.columns]))
        return Cuts(cuts.widened(ROUNDING), [holders[k] for k in minors[chosen, 3].tolist()], box)


@once_a_program
def _minors(program: QuadraticProgram) -> tuple[Ints, dict[int, tuple[int, ...]]]:
    (x, y), columns = program.products.T, np.arange(program.size, len(program.cost))
    squares = np.full(program.size, -1)
    squares[x[x == y]] = columns[x == y]
    minors = np.column_stack([x, y, squares[x], columns, squares[y]])
    is_whole = (x != y) & (minors >= 0).all(axis=1)
    holders = nonconvex_holders(program, np.where(is_whole, columns, -1)) if is_whole.any() else {}
    return minors[np.isin(columns, list(holders))], holders
