"""Cover cuts: from each row that the point has wrong, or beside hull cuts from the long ones."""

from __future__ import annotations

import numpy as np

from pyomo_bilincut.kernels import warmup
from pyomo_bilincut.separation.cover.cones import Cone
from pyomo_bilincut.separation.cover.separable import SeparableRows
from pyomo_bilincut.separation.round import LEAST_DEPTH, Cuts, Round
from pyomo_bilincut.separation.sources import Sources
from pyomo_bilincut.separation.terms import HULL_TERMS


class CoverSeparator:
    name = "cover"
    families: tuple[str, ...] = ("cover", "hull")

    def separate(self, round: Round) -> Cuts | None:
        sources, chosen = round.sources, round.wrong_rows
        if round.parameters.cuts == "hull" and len(chosen):
            chosen = chosen[np.diff(sources.terms.starts)[chosen] > HULL_TERMS]
        if not len(chosen) or not warmup.may_run("cover", round.budget):
            return None
        from pyomo_bilincut.separation.cover.cuts import separate_covers

        rows, box = sources.derived(_separable), sources.box.unit
        cuts, covers = separate_covers(
            rows,
            np.flatnonzero(np.isin(rows.origin, chosen)),
            round.unit_point,
            least_depth=LEAST_DEPTH / 10,
            random=round.random,
            threads=round.parameters.thread_count,
            budget=round.budget,
        )
        origins = [[int(sources.origin[rows.origin[cover.row]])] for cover in covers]
        return Cuts(cuts, origins, box, [Cone(cover, box) for cover in covers])


def _separable(sources: Sources) -> SeparableRows:
    return SeparableRows.of(sources.terms)
