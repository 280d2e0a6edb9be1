"""The hull of a hub's rows over the pieces of its range, and the LP that cuts a point from it.

On one piece the hub is nearly a constant, so its products have tight envelopes and its rows are a
polytope. Balas's LP finds the nearest point in the hull of those polytopes, and its duals give a
direction. The right-hand side is then proved for each piece, so no error of the LP matters.
"""

from __future__ import annotations

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats, Ints
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.mccormick import CEILINGS, FLOORS, envelope
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.core.tolerances import ROUNDING
from pyomo_bilincut.relaxation.lp import LinearProgram

PIECES = 6
# A smaller dual is the LP's noise.
LEAST_DUAL = 1e-7


class Pieces:
    """All is on the unit box: `size` variables, and then the `products`."""

    def __init__(self, rows: Rows, size: int, products: Ints, hub: int) -> None:
        """The rows have only lower sides."""
        width = self._width = size + len(products)
        self._own = len(rows)
        everything, ends = np.arange(len(products)), np.repeat([[0.0], [1.0]], size, axis=1)
        lines = []
        for start in (0.0, 1.0):
            ends[:, hub] = start, start + 1.0 / PIECES
            planes = [envelope(ends, products, everything, at) for at in FLOORS + CEILINGS]
            within = [(np.array([hub]), np.ones(1), ends[0, hub], ends[1, hub])]
            part = Rows.stack([rows, *planes, Rows.of(within).one_sided()])
            lines.append(np.column_stack([part.dense(width), -part.lower]))
        # `polytopes[piece] @ (point, 1) >= 0`. The entries are affine in where the piece starts.
        starts = np.arange(PIECES)[:, None, None] / PIECES
        self._polytopes = lines[0] + starts * (lines[1] - lines[0])
        self._lp, self._cost = self._nearest_point_lp(np.setdiff1d(np.arange(size), products))

    def _nearest_point_lp(self, unlimited: Ints) -> tuple[LinearProgram, Floats]:
        """Its columns are each piece's point times its share, the share, and then the misses."""
        width, identity = self._width, np.eye(self._width + 1)
        # The envelopes keep the other columns below the share.
        limits = identity[-1] - identity[unlimited]
        blocks = np.array([np.vstack([polytope, limits]) for polytope in self._polytopes])
        # The first rows add the pieces and the misses up to the point.
        links = np.hstack([np.tile(identity, PIECES), identity[:, :-1], -identity[:, :-1]])
        (link, member), (piece, line, column) = np.nonzero(links), np.nonzero(blocks)
        rows = Rows.summed(
            np.append(link, len(links) + piece * blocks.shape[1] + line),
            np.append(member, piece * (width + 1) + column),
            np.append(links[link, member], blocks[piece, line, column]),
            np.zeros(len(links) + PIECES * blocks.shape[1]),
        )
        cost = np.append(np.zeros(PIECES * (width + 1)), np.ones(2 * width))
        return LinearProgram(rows, np.zeros(len(cost)), np.full(len(cost), np.inf)), cost

    def cut(self, point: Floats, budget: Budget) -> tuple[Floats, float, Bools] | None:
        """`values @ point >= side`, and which of the rows it rests on."""
        for row, level in enumerate([*point.tolist(), 1.0]):
            self._lp.set_row_sides(row, level, level)
        solution = self._lp.solve(self._cost, budget)
        if solution is None:
            return None
        duals = np.where(np.abs(solution.duals) > LEAST_DUAL, solution.duals, 0.0)
        values, polytopes = -duals[: self._width], self._polytopes
        weights = duals[self._width + 1 :].reshape(PIECES, -1)[:, : polytopes.shape[1]].clip(min=0)
        sums = np.einsum("pr,prc->pc", weights, polytopes)
        least = (values - sums[:, :-1]).clip(max=0).sum(axis=1) - sums[:, -1]
        sizes = np.einsum("pr,prc->p", weights, np.abs(polytopes)) + np.abs(values).sum()
        side = float((least - ROUNDING * len(point) * sizes).min())
        return values, side, weights[:, : self._own].sum(axis=0) > 0
