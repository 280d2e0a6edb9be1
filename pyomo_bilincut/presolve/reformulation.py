"""A program with ratios in place of fractions, and the way back.

A ratio takes the place of one of its block's fractions, and the other fractions are fixed at zero.
New rows take the places of those that went. So every variable and row keeps its number.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.core.definitions import Definitions
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.rows import Rows, SparseRow
from pyomo_bilincut.core.safety import rounded_down
from pyomo_bilincut.presolve.ratios import Split


class _Block(NamedTuple):
    split: Split
    # The variables `f_j`, and the rows that define them.
    flows: Ints
    rows: Ints

    @property
    def ratios(self) -> Ints:
        return self.split.fractions[: len(self.split.limits)]


@dataclass(frozen=True, eq=False)
class Reformulation:
    """`program` has the model's optimum, and the same objective at matching points."""

    program: QuadraticProgram
    _blocks: list[_Block]

    def invert(self, point: Floats) -> Floats:
        point = point.copy()
        for split, flows, _ in self._blocks:
            parts = point[flows].clip(min=0.0)
            # With no flow there is no load either, and any fractions do.
            point[split.fractions] = parts / parts.sum() if parts.any() else 1.0 / len(parts)
        return point

    def apply(self, point: Floats) -> Floats:
        point = point.copy()
        for block in self._blocks:
            flow, loads = point[block.split.streams[0]], point[block.split.streams[1:]]
            point[block.split.fractions] = 0.0
            point[block.ratios] = loads / flow if flow > 0 else 0.0
        return point.clip(self.program.lower, self.program.upper)


def in_ratios(program: QuadraticProgram, splits: list[Split]) -> Reformulation | None:
    """None unless some block has fewer ratios than free fractions, which stand nowhere else."""
    if len(program.functions):
        return None
    definitions = Definitions.of(program)
    is_plain = (definitions.slope == 1) & (definitions.offset == 0)
    parts = (definitions.products, definitions.variables, definitions.rows)
    defined = {
        column: rest for column, *rest in zip(*(p[is_plain].tolist() for p in parts), strict=True)
    }
    uses = np.bincount(program.rows.columns, minlength=len(program.cost)) + (program.cost != 0)
    partners = np.bincount(program.products.ravel(), minlength=program.size)

    blocks: list[_Block] = []
    for split in splits:
        own = split.fractions
        is_free = (uses[own] == 1) & (partners[own] == len(split.streams)) & ~program.integer[own]
        is_free &= (program.lower[own] == 0) & (program.upper[own] >= 1)
        is_free &= all(limit.is_sharp for pair in split.limits for limit in pair)
        flows = [defined.get(column) for column in split.columns[:, 0].tolist()]
        taken = [*(b.split.fractions for b in blocks), *(b.split.streams for b in blocks)]
        is_apart = not any(np.isin(own, other).any() for other in taken) and not any(
            np.isin(split.streams, block.split.fractions).any() for block in blocks
        )
        if len(split.streams) < len(own) and is_free.all() and is_apart and None not in flows:
            blocks.append(_Block(split, *np.array(flows).T))
    return Reformulation(_rewritten(program, blocks, defined), blocks) if blocks else None


def _rewritten(
    program: QuadraticProgram, blocks: list[_Block], defined: dict[int, list[int]]
) -> QuadraticProgram:
    lower, upper, products = program.lower.copy(), program.upper.copy(), program.products.copy()
    names = list(program.variable_names)
    target = np.arange(len(program.cost))
    new_rows: dict[int, SparseRow] = {}
    for block in blocks:
        (row, fractions, streams, columns, limits), flows, ratios = (
            block.split,
            block.flows,
            block.ratios,
        )
        lower[fractions] = upper[fractions] = 0.0
        ends = np.array([[least.ratio, -most.ratio] for least, most in limits])
        lower[ratios], upper[ratios] = (rounded_down(ends) * [1, -1]).T
        lower[flows] = np.maximum(lower[flows], 0.0)
        target[columns[:, 0]] = flows
        products[columns[:, 1:] - program.size] = np.sort(np.stack(np.meshgrid(ratios, flows), -1))
        places = [row, *block.rows.tolist()]
        new_rows |= dict.fromkeys(places, (np.empty(0, int), np.empty(0), -np.inf, np.inf))
        for place, stream, shares in zip(
            places, streams.tolist(), columns.T.tolist(), strict=False
        ):
            members = [*(defined.get(column, [column])[0] for column in shares), stream]
            new_rows[place] = np.array(members), np.append(np.ones(len(shares)), -1.0), 0.0, 0.0
        for ratio, load in zip(ratios.tolist(), streams[1:].tolist(), strict=True):
            names[ratio] = f"({names[load]}/{names[streams[0]]})"

    is_kept = target == np.arange(len(target))
    target = (is_kept.cumsum() - 1)[target]
    rows = Rows.of(new_rows.get(row) or program.rows[row] for row in range(len(program.rows)))
    return replace(
        program,
        lower=lower,
        upper=upper,
        products=products[is_kept[program.size :]],
        rows=Rows.summed(
            rows.row_of_entry, target[rows.columns], rows.values, rows.lower, rows.upper
        ),
        cost=np.bincount(target, program.cost).astype(float),
        variable_names=names,
    )
