"""One round's cuts: which rows go to which routine."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.strengthening import Settings
from pyomo_bilincut.core.system import System
from pyomo_bilincut.relaxation.relaxation import Origin
from pyomo_bilincut.separation.compiling import available_cores
from pyomo_bilincut.separation.cover.cuts import separate_covers
from pyomo_bilincut.separation.cover.separable import SeparableRows
from pyomo_bilincut.separation.hull.cuts import separate_hulls
from pyomo_bilincut.separation.hull.pairs import pair_rows
from pyomo_bilincut.separation.sources import Sources
from pyomo_bilincut.separation.terms import TermRows

# A product or a binary variable that is nearer than this to its true value counts as right.
LEAST_ERROR = 1e-5
# Shallower cuts, on the unit box, cost more LP time than they gain.
LEAST_DEPTH = 1e-3
# The hull of this many terms takes about a millisecond. Longer rows are folded, and get covers too.
HULL_TERMS = 16
PAIRS_PER_ROW = 1.5
# A cut's entries are divided by the widths. So steps along a variable that is narrower than this
# share of its size count for less, and cuts lean on it less.
NARROW = 1e-3
# Cuts that lean on products, which rows share, reach the same bound in fewer rounds.
PRODUCT_METRIC = 3.0

Cuts = tuple[System, list[Origin | None]]


class Separator:
    """Finds cuts for the sources on one box."""

    def __init__(
        self,
        program: QuadraticProgram,
        sources: Sources,
        box: Box,
        settings: Settings,
        random: np.random.Generator,
    ) -> None:
        self._scaled, box = box, box.unit
        self._sources, self._box, self._settings, self._random = sources, box, settings, random
        self._threads = settings.threads or available_cores()
        self._terms = self._in_terms(sources.system)
        self._binary = program.integer & (box.scale == 1) & (box.shift == np.round(box.shift))
        share = box.scale / (NARROW * np.maximum(box.reach[: program.size], 1e-300))
        self._metric = program.columns_at(np.abs(share).clip(1e-4, 1.0))
        self._metric[program.size :] *= PRODUCT_METRIC

    def _in_terms(self, rows: System) -> TermRows:
        return TermRows.of(rows.matrix, rows.lower, rows.upper, self._box.products)

    @cached_property
    def _separable(self) -> SeparableRows:
        return SeparableRows.of(self._terms)

    def _errors(self, point: Floats) -> Floats:
        """How far each column is from a value that it can truly take."""
        variables = point[: len(self._binary)]
        fraction = np.where(self._binary, np.minimum(variables, 1.0 - variables), 0.0)
        return np.append(fraction, self._box.product_errors(point))

    def _hulls(
        self, rows: TermRows, chosen: Ints, members: Ints, point: Floats, deadline: float
    ) -> Cuts:
        found = separate_hulls(
            rows,
            chosen,
            point,
            self._metric,
            self._binary,
            least_depth=LEAST_DEPTH,
            most_terms=HULL_TERMS,
            threads=self._threads,
            deadline=deadline,
        )
        origins = self._sources.origin[members[found.rows]].tolist()
        return System.at_least(found.matrix, found.rhs), [
            Origin("hull", tuple(rows)) for rows in origins
        ]

    def _covers(self, chosen: Ints, point: Floats, deadline: float) -> Cuts:
        rows = self._separable
        found, covers = separate_covers(
            rows,
            np.flatnonzero(np.isin(rows.origin, chosen)),
            point,
            least_depth=LEAST_DEPTH / 10,
            random=self._random,
            threads=self._threads,
            deadline=deadline,
        )
        origins = self._sources.origin[rows.origin[found.rows]].tolist()
        return System.at_least(found.matrix, found.rhs), [
            Origin("cover", (row,), (cover, self._box))
            for row, cover in zip(origins, covers, strict=True)
        ]

    def separate(self, point: Floats, with_pairs: bool, deadline: float) -> list[Cuts]:
        scaled, box = self._scaled, self._box
        on_unit_box = self._on_unit_box(box.point_from(scaled, point), with_pairs, deadline)
        found = [(scaled.rows_from(box, cuts), origins) for cuts, origins in on_unit_box]
        if len(self._sources.covering.origin):
            cuts, members = self._sources.covering.separate(point)
            rows = self._sources.covering_origin[members].tolist()
            found.append((cuts, [Origin("orthant", (row,)) for row in rows]))
        return found

    def _on_unit_box(self, point: Floats, with_pairs: bool, deadline: float) -> list[Cuts]:
        rows, errors = self._sources.system, self._errors(point)
        chosen = np.flatnonzero(rows.sum_by_row(errors[rows.matrix.indices] > LEAST_ERROR))
        if not len(chosen):
            return []
        if self._settings.cuts == "cover":
            return [self._covers(chosen, point, deadline)]
        cuts = [self._hulls(self._terms, chosen, np.arange(len(rows))[:, None], point, deadline)]
        folded = chosen[np.diff(self._terms.starts)[chosen] > HULL_TERMS]
        if len(folded):
            cuts.append(self._covers(folded, point, deadline))
        if with_pairs:
            sums, members = pair_rows(rows, errors, point, int(PAIRS_PER_ROW * len(rows)) + 10)
            if len(sums):
                every = np.arange(len(sums))
                cuts.append(self._hulls(self._in_terms(sums), every, members, point, deadline))
        return cuts
