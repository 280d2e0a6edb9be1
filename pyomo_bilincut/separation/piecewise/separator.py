"""Cuts from all the rows around a hub at once, where each row's own hull has nothing more.

They do for any pool what Luedtke, D'Ambrosio, Linderoth and Schweiger's inequalities do for one
pool and one product. Each costs an LP, so they are for the root alone.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pyomo_bilincut.arrays import Ints
from pyomo_bilincut.core.budget import Work
from pyomo_bilincut.core.definitions import Definitions
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.separation.piecewise.hubs import MOST_COLUMNS, Hub, hubs
from pyomo_bilincut.separation.piecewise.pieces import Pieces
from pyomo_bilincut.separation.round import LEAST_DEPTH, LEAST_ERROR, Cuts, Round
from pyomo_bilincut.separation.sources import SLACK, Sources


class _Limits(NamedTuple):
    fewest_hubs: int
    columns: int
    # Of the LPs, for one model.
    work: float


# What Python adds to each LP.
HUB = Work("piecewise cuts", 1e-3)
LIMITS = _Limits(1, MOST_COLUMNS, 2.0)
# A tree closes the gap of a few hubs, or of large ones, for less. It grows too fast with many.
LIMITS_IN_A_SOLVE = _Limits(15, 40, 0.8)


class _Hull(NamedTuple):
    pieces: Pieces
    # The program's row behind each of its own.
    origin: Ints


class PiecewiseSeparator:
    name = "piecewise"
    families: tuple[str, ...] = ("hull",)

    def separate(self, round: Round) -> Cuts | None:
        if not round.is_thorough:
            return None
        sources, cuts, origins = round.sources, [], []
        limits = LIMITS_IN_A_SOLVE if round.parameters.for_solve else LIMITS
        chosen = [hub for hub in hubs(sources.program) if len(hub.columns) <= limits.columns]
        for hub in chosen if len(chosen) >= limits.fewest_hubs else ():
            if round.work_done[self.name] > limits.work or round.budget.is_spent:
                break
            if round.errors[hub.products].sum() < LEAST_ERROR:
                continue
            if (hull := sources.derived(_Hulls).of(hub)) is None:
                continue
            point, before = round.unit_point[hub.columns], round.budget.spent
            found = hull.pieces.cut(point, round.budget)
            round.budget.charge(HUB)
            round.work_done[self.name] += round.budget.spent - before
            if found is None:
                continue
            values, side, is_used = found
            if side - values @ point > LEAST_DEPTH and is_used.any():
                cuts.append((hub.columns[values != 0], values[values != 0], side, math.inf))
                origins.append(np.unique(hull.origin[is_used]).tolist())
        return Cuts(Rows.of(cuts), origins, sources.box.unit)


class _Hulls:
    """Those of one box, each made when it is first needed."""

    def __init__(self, sources: Sources) -> None:
        program, box = self._program, self._box = sources.program, sources.box.unit
        rows = box.to_unit.apply(Definitions.of(program).in_products(program.rows, box))
        rows = rows.without_residue(*box.unit_ranges)
        self._rows = rows.widened(SLACK * rows.sum_by_row(np.abs(rows.values))).normalised()
        self._made: dict[int, _Hull | None] = {}

    def of(self, hub: Hub) -> _Hull | None:
        if hub.variable not in self._made:
            self._made[hub.variable] = self._make(hub)
        return self._made[hub.variable]

    def _make(self, hub: Hub) -> _Hull | None:
        size = self._program.size
        variables = hub.columns[hub.columns < size]
        if not self._box.bounded[variables].all():
            return None
        sides = self._rows.take(hub.rows).one_sided()
        binds = np.flatnonzero(sides.sum_by_row(sides.values.clip(max=0)) < sides.lower)
        sides = sides.take(binds)
        places = hub.columns.searchsorted(sides.columns)
        rows = Rows(sides.starts, places, sides.values, sides.lower, sides.upper)
        products = variables.searchsorted(
            self._program.products[hub.columns[len(variables) :] - size]
        )
        pieces = Pieces(rows, len(variables), products, int(variables.searchsorted(hub.variable)))
        return _Hull(pieces, hub.rows[binds % len(hub.rows)])
