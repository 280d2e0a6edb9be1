"""The two linear programs that join the blocks: over mixtures of their points, and over their cuts.

Both have the linking rows. Their first columns are the joints: the columns that no single block
has to itself. The cost of a block's other columns is its own cost.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import highspy
import numpy as np
from scipy.sparse import csr_array

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget, Work
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.rows import Rows, SparseRow
from pyomo_bilincut.decomposition.structure import Structure
from pyomo_bilincut.relaxation.lp import SIMPLEX, LinearProgram, pivot_size

# A unit is an entry of the LP.
BUILDING = Work("pricing blocks", 1.5e-3, 3e-7)
# Slacks that cost less than this share of the radius are the LP's noise.
LEAST_SLACK = 1e-6
# An LP that takes more pivots for each row is cycling.
MOST_PIVOTS = 50
# A block, its prices, and its bound at those.
Cut = tuple[int, Floats, float]


class Joints:
    """What the blocks have in common. Each block has a copy of the joints that it holds."""

    def __init__(self, program: QuadraticProgram, box: Box, structure: Structure) -> None:
        rows, blocks = program.rows.take(structure.linking_rows), structure.blocks
        self.structure, self._all_rows, is_joint = structure, program.rows, structure.holders != 1
        is_joint[rows.columns] = True
        self.columns = np.flatnonzero(is_joint)
        self.rows = replace(rows, columns=self.columns.searchsorted(rows.columns)).centred()
        self.row_scales = self.rows.extreme_sizes()[1] / rows.extreme_sizes()[1]
        self.lower, self.upper = (end[self.columns] for end in box.ranges)
        self.cost = program.cost[self.columns]
        own_cost = np.where(is_joint, 0.0, program.cost)
        self.own_costs = [own_cost[block.columns] for block in blocks]
        # For each block, where its copies stand among its columns, and among all copies.
        self.places = [np.flatnonzero(is_joint[block.columns]) for block in blocks]
        counts = list(map(len, self.places))
        self.copies = np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])
        held = np.concatenate([block.columns for block in blocks])
        # For each copy, its block and its joint.
        self.holder = np.arange(len(blocks)).repeat(counts)
        self.copied = self.columns.searchsorted(held[is_joint[held]])
        widths = self.upper - self.lower
        is_plain = np.isfinite(widths) & (widths > 0)
        self.widths = np.where(is_plain, widths, box.reach[self.columns].clip(1.0))

    def priced(self, block: int, prices: Floats) -> Floats:
        """The cost of the block's columns, given a price for each copy of every block."""
        cost = self.own_costs[block].copy()
        cost[self.places[block]] = prices[self.copies[block]]
        return cost

    def prices_from(self, multipliers: Floats, paid: csr_array) -> Floats:
        """A copy costs what is paid for it, also by its block's rows, and a share of the rest."""
        rows, structure, copied = self._all_rows, self.structure, self.columns[self.copied]
        parts = multipliers[rows.row_of_entry] * rows.values
        by_rows = csr_array((parts, (rows.row_of_entry, rows.columns)), (len(rows), paid.shape[1]))
        rest = self.cost[self.copied] - (by_rows.sum(axis=0) + paid.sum(axis=0))[copied]
        own = (paid + structure.own_rows @ by_rows)[self.holder, copied] if len(copied) else 0.0
        return own + rest / structure.holders[copied]

    def by_block(self, prices: Floats) -> csr_array:
        """The prices of the copies, as a matrix of blocks and columns."""
        shape = len(self.copies), len(self.structure.holders)
        return csr_array((prices, (self.holder, self.columns[self.copied])), shape)


def _enough_for(lp: LinearProgram, budget: Budget) -> Budget:
    return budget.step(SIMPLEX.of(MOST_PIVOTS * len(lp.rows) * pivot_size(lp.rows, len(lp.lower))))


class Mixture(NamedTuple):
    """The optimum over the known points."""

    value: float
    # For each copy.
    prices: Floats
    # For each block, the least that a known point costs at those prices.
    least_costs: Floats
    joints: Floats
    # For each block, those of the points that it had.
    weights: list[Floats]
    # Whether the box holds a price back. If not, no bound from these blocks passes the value.
    is_held_back: bool


class PointMaster:
    """Dantzig and Wolfe's restricted master. Its prices stay in a box (Marsten's boxstep)."""

    def __init__(self, joints: Joints) -> None:
        self._joints, self._lp = joints, LinearProgram(joints.rows, joints.lower, joints.upper)
        # Of each point, in the order in which they came.
        self._blocks: list[int] = []
        self._costs: list[float] = []
        self._copies: list[Floats] = []
        # For each block, its points' places in that order.
        self._members: list[list[int]] = [[] for _ in joints.copies]

    def update(self, block: int, points: Floats) -> None:
        """Take those of the block's points that are new."""
        joints, members = self._joints, self._members[block]
        for columns in points[len(members) :]:
            members.append(len(self._blocks))
            self._blocks.append(block)
            self._costs.append(float(joints.own_costs[block] @ columns))
            self._copies.append(columns[joints.places[block]])

    def _rows(self) -> Rows:
        """A copy's mixture is its joint, but for two slacks. Each block's weights add up to 1."""
        joints = self._joints
        count, first = len(joints.copied), len(joints.columns)
        copies, points = np.arange(count), first + 2 * count + np.arange(len(self._blocks))
        own, levels = [joints.copies[at] for at in self._blocks], np.concatenate(self._copies)
        entries = [
            (copies, joints.copied, np.ones(count)),
            (copies, first + copies, -np.ones(count)),
            (copies, first + count + copies, np.ones(count)),
            (np.concatenate(own), points.repeat(list(map(len, own))), -levels),
            (count + np.array(self._blocks), points, np.ones(len(points))),
        ]
        row, column, value = map(np.concatenate, zip(*entries, strict=True))
        sides = np.append(np.zeros(count), np.ones(len(joints.copies)))
        return Rows.stack([Rows.summed(row, column, value, sides, sides), joints.rows])

    def solve(self, centre: Floats, radius: float, budget: Budget) -> Mixture | None:
        """Each block must have a point. A price may move by the radius over its joint's width."""
        joints, lp, count = self._joints, self._lp, len(centre)
        steps = radius / joints.widths[joints.copied]
        cost = np.concatenate([joints.cost, steps - centre, steps + centre, self._costs])
        first, more = len(joints.cost), len(cost) - len(joints.cost)
        basis, new = lp.basis, len(cost) - len(lp.lower)
        basis.col_status = basis.col_status + [highspy.HighsBasisStatus.kLower] * new
        bounds = np.pad(joints.lower, (0, more)), np.append(joints.upper, np.full(more, np.inf))
        lp.replace(self._rows(), *bounds, basis)
        budget.charge(BUILDING, len(lp.rows.values) + 10 * len(cost))
        if (found := lp.solve(cost, _enough_for(lp, budget), new_cost=basis.valid)) is None:
            return None
        levels, slacks, weights = np.split(found.point, [first, first + 2 * count])
        return Mixture(
            float(cost @ found.point),
            found.duals[:count],
            found.duals[count:][: len(joints.copies)],
            levels,
            [weights[members] for members in self._members],
            bool(np.tile(steps, 2) @ slacks > LEAST_SLACK * radius),
        )


class Certificate(NamedTuple):
    """A bound on the whole, and one cut for each block that together give it."""

    bound: float
    # For each copy.
    prices: Floats
    # For each block.
    bounds: Floats
    # For each linking row.
    multipliers: Floats


class CutMaster:
    """The relaxation by the cuts `own cost + prices . copies >= bound`. It proves the bound.

    It mixes each block's cuts from different rounds, and so does better than any one round.
    """

    def __init__(self, joints: Joints, cuts: Sequence[Cut]) -> None:
        self._joints, free = joints, np.full(len(joints.copies), np.inf)
        self._cost = np.append(joints.cost, np.ones(len(free)))
        bounds = np.append(joints.lower, -free), np.append(joints.upper, free)
        self._lp = LinearProgram(joints.rows, *bounds)
        self._cuts, self.binding = list(cuts), cuts

    def add(self, block: int, prices: Floats, bound: float) -> None:
        self._cuts.append((block, prices, bound))

    def _row(self, block: int, prices: Floats, bound: float) -> SparseRow:
        joints = self._joints
        columns = np.append(joints.copied[joints.copies[block]], len(joints.cost) + block)
        return columns, np.append(prices, 1.0), bound, np.inf

    def solve(self, budget: Budget) -> Certificate | None:
        joints, lp, first = self._joints, self._lp, len(self._joints.rows)
        rows = Rows.of(self._row(*cut) for cut in self._cuts[len(lp.rows) - first :])
        lp.add_rows(rows.with_values(rows.values))
        budget.charge(BUILDING, len(lp.rows.values) + 30 * len(rows))
        if (found := lp.solve(self._cost, _enough_for(lp, budget))) is None:
            return None
        duals, blocks = found.duals[first:].clip(0.0), np.array([cut[0] for cut in self._cuts])
        prices, bounds = np.zeros(len(joints.copied)), np.zeros(len(joints.copies))
        totals = np.bincount(blocks, duals, len(bounds))
        self.binding = list(compress(self._cuts, duals))
        for (block, own, bound), dual in zip(self.binding, duals[duals > 0], strict=True):
            prices[joints.copies[block]] += dual / totals[block] * own
            bounds[block] += dual / totals[block] * bound
        bound = lp.proved_bound(self._cost, found.duals)
        multipliers = found.duals[:first] * joints.row_scales
        return Certificate(bound, prices, bounds, multipliers) if totals.all() else None
