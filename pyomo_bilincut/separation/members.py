"""The list of separators, and one round over it."""

from __future__ import annotations

from pyomo_bilincut.core.budget import Work
from pyomo_bilincut.core.cuts import Origin
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.core.statistics import Statistics
from pyomo_bilincut.separation.convex.gradients import GradientSeparator
from pyomo_bilincut.separation.convex.minors import MinorSeparator
from pyomo_bilincut.separation.cover.separator import CoverSeparator
from pyomo_bilincut.separation.hull.separator import HullSeparator
from pyomo_bilincut.separation.orthant.separator import OrthantSeparator
from pyomo_bilincut.separation.piecewise.separator import PiecewiseSeparator
from pyomo_bilincut.separation.rlt.separator import RltSeparator
from pyomo_bilincut.separation.round import Round, Separator
from pyomo_bilincut.separation.tracking.separator import TrackingSeparator
from pyomo_bilincut.separation.triangle.separator import TriangleSeparator

# What every round costs, beside the work that a separator charges. A unit is an entry of a row.
ROUND = Work("separation", 3e-3, 2e-7)
SEPARATORS: list[Separator] = [
    HullSeparator(),
    CoverSeparator(),
    OrthantSeparator(),
    RltSeparator(),
    TrackingSeparator(),
    PiecewiseSeparator(),
    TriangleSeparator(),
    MinorSeparator(),
    GradientSeparator(),
]


def separate(round: Round, statistics: Statistics) -> tuple[Rows, list[Origin | None]]:
    """Every separator's cuts, in the columns of the round's point."""
    box, parts, origins = round.sources.box, [Rows.of([])], []
    parameters = round.parameters
    round.budget.charge(ROUND, len(round.sources.program.rows.values))
    for separator in SEPARATORS:
        if parameters.cuts not in separator.families or separator.name in parameters.disabled:
            continue
        with statistics.call("separator", separator.name) as tally:
            cuts = separator.separate(round)
        if cuts is None or not len(cuts.rows):
            continue
        tally.finds += len(cuts.rows)
        rows = cuts.rows
        parts.append(box.to_unit.apply(rows) if cuts.box is None else box.rows_from(cuts.box, rows))
        for sources, cone in zip(cuts.sources, cuts.cones or [None] * len(rows), strict=True):
            origin = Origin(separator.name, tuple(sources), cone)
            origins.append(origin if cuts.is_for_solvers else None)
    return Rows.stack(parts), origins
