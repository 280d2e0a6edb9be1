"""The LP with a column for every product within a clique, and what its duals prove.

For the variables `z` of a clique, each in [0, 1], the block `[1 z'; z zz']` is positive
semidefinite. Its entries are columns. Valid rows that the LP lacks follow the LP's own: the
envelopes of the new products, and linear rows times variables.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats, Ints
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.rows import Rows, rounding_share
from pyomo_bilincut.relaxation.envelopes import mccormick
from pyomo_bilincut.relaxation.proof import proved_bound
from pyomo_bilincut.relaxation.relaxation import Relaxation
from pyomo_bilincut.separation.phasors.network import NetworkNode
from pyomo_bilincut.separation.triangle.inequalities import triangles_among

# The column of a block's corner, the constant 1. As an index, it is a place after all columns.
ONE = -1
# Linear rows are multiplied by variables up to this many entries, equalities first.
MAX_MULTIPLIED_ENTRIES = 400_000


class AdmmState(NamedTuple):
    """Where ADMM stood. On a part of the box it is still near, in that part's unit columns."""

    members: Ints
    # The number of rows in the lifted LP, from which the triangles are numbered.
    first_triangle: int
    state: Floats
    corner: float
    # As a share of the first.
    penalty: float


# What a node hands on to its children: that, or the open subproblems of a network.
Restart = AdmmState | list[NetworkNode]


class SdpIterate(NamedTuple):
    """A point, and duals for `rows`. A block's dual is `F F'`, with `F` from `factors`."""

    point: Floats
    rows: Rows
    # The rows' numbers in the working set.
    members: Ints
    duals: Floats
    factors: list[Floats]
    # Whether it solves the relaxation with these rows.
    is_exact: bool = False
    restart: AdmmState | None = None


@dataclass(frozen=True, eq=False)
class Lifted:
    # Its products are the program's, and then the new ones.
    box: Box
    cost: Floats
    rows: Rows
    # How many of the rows are the LP's, and how many of those are the program's.
    lp_rows: int
    own_rows: int
    # The columns of the blocks, with those of one size in one array.
    blocks: list[Ints]

    @classmethod
    def of(cls, relaxation: Relaxation, cliques: list[Ints], is_binary: Bools) -> Lifted:
        program, lp, size = relaxation.program, relaxation.lp, relaxation.program.size
        by_size = defaultdict(list)
        for clique in cliques:
            by_size[len(clique)].append(clique)
        groups = [np.array(by_size[count]) for count in sorted(by_size)]
        products, blocks = _block_columns(program.products, groups, is_binary)
        box, count = replace(relaxation.box, products=products), len(program.products)
        envelopes = mccormick(box).take(np.tile(np.arange(len(products)) >= count, 3))
        squares = np.flatnonzero(np.equal(*products.T) & is_binary[products[:, 0]])
        ties = [(np.array([products[k, 0], size + k]), np.array([1, -1]), 0, 0) for k in squares]
        multiples = _multiples(relaxation, blocks)
        rows = Rows.stack([lp.rows, envelopes, Rows.of(ties), multiples])
        cost = np.pad(relaxation.cost, (0, len(products) - count))
        return cls(box, cost, rows, len(lp.rows), len(relaxation.own_rows), blocks)

    @cached_property
    def entries(self) -> Ints:
        """The columns of all blocks in one line."""
        return np.concatenate([block.ravel() for block in self.blocks]) % (len(self.cost) + 1)

    @cached_property
    def triangles(self) -> Ints:
        box = self.box
        is_in_unit_range = (box.bounded & ~box.wide)[box.products].all(axis=1)
        chosen = np.flatnonzero(is_in_unit_range)
        return triangles_among(box.products[chosen], len(box.lower) + chosen)

    @cached_property
    def diagonal(self) -> tuple[Ints, Ints]:
        """The blocks' variables, and the columns of their squares."""
        lines = [(block[:, 0, 1:], block.diagonal(0, 1, 2)[:, 1:]) for block in self.blocks]
        variables, squares = (np.concatenate(part, axis=None) for part in zip(*lines, strict=True))
        return variables, squares

    def looseness(self, point: Floats) -> float:
        """From 0, where each square is true and so each product, to 1."""
        variables, squares = (point[columns] for columns in self.diagonal)
        return float(np.clip(1.0 - (variables @ variables) / squares.sum(), 0.0, 1.0))

    def squares(self, factors: list[Floats]) -> tuple[Floats, Floats]:
        """Each entry's weight in the sum of squares, and the most that rounding can take off it."""
        weights, errors = [], []
        for block, factor in zip(self.blocks, factors, strict=True):
            weights.append((factor @ factor.transpose(0, 2, 1)).ravel())
            sizes = np.linalg.norm(factor, axis=2)
            terms = block.shape[1] + sum(map(len, self.blocks))
            errors.append(rounding_share(np.array(terms)) * sizes.sum(axis=1) ** 2)
        return np.concatenate(weights), np.concatenate(errors)

    def proved_bound(self, iterate: SdpIterate) -> float:
        """The least that the cost, less the sum of squares, can be."""
        weights, errors = self.squares(iterate.factors)
        totals = np.bincount(self.entries, weights)
        rest = self.cost - totals[:-1]
        bound = proved_bound(iterate.rows, *self.box.unit_ranges, rest, iterate.duals)
        return float(bound - totals[-1] - errors.sum())


def _block_columns(products: Ints, groups: list[Ints], is_binary: Bools) -> tuple[Ints, list[Ints]]:
    """All products, and the blocks. A binary variable stands for its own square."""
    size = len(is_binary)
    keys = [np.minimum(g[:, :, None], g[:, None]) * size for g in groups]
    keys = [
        key + np.maximum(g[:, :, None], g[:, None]) for key, g in zip(keys, groups, strict=True)
    ]
    have = products[:, 0] * size + products[:, 1]
    spared = np.append(have, np.flatnonzero(is_binary) * (size + 1))
    have = np.append(have, np.setdiff1d(np.concatenate([key.ravel() for key in keys]), spared))
    order, blocks = np.argsort(have), []
    for group, key in zip(groups, keys, strict=True):
        found = size + order[np.searchsorted(have, key, sorter=order).clip(max=len(have) - 1)]
        first, second = np.divmod(key, size)
        block = np.full((len(group), group.shape[1] + 1, group.shape[1] + 1), ONE)
        block[:, 1:, 1:] = np.where((first == second) & is_binary[first], first, found)
        block[:, 0, 1:] = block[:, 1:, 0] = group
        blocks.append(block)
    return np.column_stack(np.divmod(have, size)), blocks


def _multiples(relaxation: Relaxation, blocks: list[Ints]) -> Rows:
    """Linear rows within a clique, times its variables' distances from their bounds."""
    parts, entries = [Rows.of([])], 0
    for row, is_equality, block, members in _linear_rows_within(relaxation, blocks):
        _, values, lower, upper = relaxation.lp.rows[row]
        # Line `j` of these holds the columns of `z_j * (1, z)`, and the first those of `(1, z)`.
        lines = block[:, np.append(0, members)]
        multiplied = lines[1:]
        sides = [(1.0, lower, upper)] if is_equality else [(1, lower, np.inf), (-1, -upper, np.inf)]
        for sign, least, most in sides:
            if least == -np.inf or entries > MAX_MULTIPLIED_ENTRIES:
                continue
            weights = np.append(-least, sign * values)
            # Rounding has left an equality a sliver of width, and `z_j` is at most 1.
            made = [_alike(multiplied, weights, most - least)]
            if not is_equality:
                both = np.hstack([np.broadcast_to(lines[0], multiplied.shape), multiplied])
                made.append(_alike(both, np.append(weights, -weights), np.inf))
            parts += made
            entries += sum(len(rows.values) for rows in made)
    return Rows.stack(parts)


def _alike(columns: Ints, weights: Floats, width: float) -> Rows:
    """`0 <= weights . c[line] <= width` for each line of columns."""
    values, is_constant = np.broadcast_to(weights, columns.shape), columns == ONE
    side, row = -(values * is_constant).sum(axis=1), np.indices(columns.shape)[0]
    entries = row[~is_constant], columns[~is_constant], values[~is_constant]
    rounding = rounding_share(np.array(len(weights))) * np.abs(weights).sum()
    return Rows.summed(*entries, side, side + width).widened(rounding)


def _linear_rows_within(
    relaxation: Relaxation, blocks: list[Ints]
) -> Iterator[tuple[int, bool, Ints, Ints]]:
    """Each with the largest block that holds it, and its variables' places there."""
    program, rows, own = relaxation.program, relaxation.lp.rows, relaxation.own_rows
    homes = defaultdict(list)
    for block in (block for group in reversed(blocks) for block in group):
        for variable in block[0, 1:].tolist():
            homes[variable].append(block)
    is_within = rows.sum_by_row(~np.isin(rows.columns, list(homes))) == 0
    chosen = np.flatnonzero((is_within & (rows.lengths > 1))[: len(own)] & program.targeted[own])
    is_equality = (program.rows.lower == program.rows.upper)[own]
    for row in chosen[np.argsort(~is_equality[chosen], kind="stable")].tolist():
        columns = rows[row][0]
        for block in homes[int(columns[0])]:
            places = np.searchsorted(block[0], columns).clip(max=len(block) - 1)
            if (block[0, places] == columns).all():
                yield row, bool(is_equality[row]), block, places
                break
