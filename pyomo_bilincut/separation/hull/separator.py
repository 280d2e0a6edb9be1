"""Hull cuts from each row that the point has wrong, and then from sums of two rows."""

from __future__ import annotations

import numpy as np

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.kernels import warmup
from pyomo_bilincut.separation.hull.pairs import pair_rows
from pyomo_bilincut.separation.round import LEAST_DEPTH, Cuts, Round
from pyomo_bilincut.separation.sources import Sources
from pyomo_bilincut.separation.terms import HULL_TERMS, TermRows

PAIRS_PER_ROW = 1.2
# A cut's entries are divided by the widths. So steps along a variable that is narrower than this
# share of its size count for less, and cuts lean on it less.
NARROW = 1e-3
# Cuts that lean on products, which rows share, reach the same bound in fewer rounds.
PRODUCT_METRIC = 3.0


class HullSeparator:
    name = "hull"
    families: tuple[str, ...] = ("hull",)

    def separate(self, round: Round) -> Cuts | None:
        sources, rows = round.sources, round.sources.rows
        if not len(round.wrong_rows) or not warmup.may_run("hull", round.budget):
            return None
        cuts, origins = _cut(round, sources.terms, round.wrong_rows, np.arange(len(rows))[:, None])
        if round.is_thorough:
            count = int(PAIRS_PER_ROW * len(rows)) + 10
            sums, members = pair_rows(rows, round.errors, round.unit_point, count)
            if len(sums):
                terms = TermRows.of(sums, sources.program.size, sources.program.products)
                more, more_origins = _cut(round, terms, np.arange(len(sums)), members)
                cuts, origins = Rows.stack([cuts, more]), origins + more_origins
        return Cuts(cuts, origins, sources.box.unit)


def _metric(sources: Sources) -> Floats:
    program, box = sources.program, sources.box.unit
    share = box.scale / (NARROW * np.maximum(box.reach[: program.size], 1e-300))
    metric = program.columns_at(np.abs(share).clip(1e-4, 1.0))
    metric[program.size :] *= PRODUCT_METRIC
    return metric


def _cut(round: Round, rows: TermRows, chosen: Ints, members: Ints) -> tuple[Rows, list[list[int]]]:
    # Numba takes long to import, and a model with no usable row never needs it.
    from pyomo_bilincut.separation.hull.cuts import separate_hulls

    sources = round.sources
    cuts, found = separate_hulls(
        rows,
        chosen,
        round.unit_point,
        sources.derived(_metric),
        sources.binary,
        least_depth=LEAST_DEPTH,
        most_terms=HULL_TERMS,
        threads=round.parameters.thread_count,
        budget=round.budget,
    )
    return cuts, sources.origin[members[found]].tolist()
