"""Cuts from the unit box back in the model's units, or refused where that is not safe."""

from __future__ import annotations

import numpy as np

from pyomo_bilincut.arrays import Bools
from pyomo_bilincut.core import safety
from pyomo_bilincut.core.budget import Budget, Work
from pyomo_bilincut.core.cuts import ConicCut, LinearCut
from pyomo_bilincut.core.definitions import Definitions
from pyomo_bilincut.core.hyperbolas import Hyperbolas
from pyomo_bilincut.relaxation.relaxation import Relaxation

# These four are relative to a cut whose largest entry on the unit box is near 1.
# Rounding may cost a cut this much before it is refused.
MOST_ROUNDING = 1e-5
# Far from zero its terms cancel. Beyond this, Gurobi can take a crowd of cuts for infeasible.
MOST_CANCELLED = 1e6
# An entry that can move the cut by less than this is dropped, and the side moved to match.
LEAST_EFFECT = 1e-6
# A last margin, so that a solver's own rounding does not turn a tight point infeasible.
MARGIN = 1e-9
# A unit is a cone, made and written into a model.
CONES = Work("cones", 0.0, 8e-4)


def safe_cuts(
    relaxation: Relaxation, kept: Bools, definitions: Definitions, budget: Budget
) -> tuple[list[LinearCut], list[ConicCut]]:
    """Those of the kept cuts that are safe to hand to a solver, over the program's columns.

    With no time to write the cones, their tangents stand for them.
    """
    cuts, box = relaxation.pool.rows, relaxation.box
    is_exact = box.to_model.rounding(cuts) < MOST_ROUNDING
    cuts = box.to_model.apply(cuts.widened(MARGIN))
    is_exact &= ~relaxation.pool.is_crowded | (cuts.magnitude(box.reach) < MOST_CANCELLED)
    cuts = definitions.as_variables(box).apply(cuts)
    least, most = cuts.entry_ranges(*box.ranges)
    cuts, is_safe = safety.safe_rows(
        cuts.without(most - least < LEAST_EFFECT, *box.ranges), box.reach
    )
    hyperbolas = Hyperbolas.among(cuts, box)
    is_safe[hyperbolas.rows[hyperbolas.is_convex & (hyperbolas.weight < 1)]] = False
    chosen = kept & is_exact & is_safe
    origins = {row: o for row, o in enumerate(relaxation.pool.origins) if o and chosen[row]}
    makers = {origin: origin.cone for origin in origins.values() if origin.cone}
    makers = makers if budget.for_closing().has_time_for(CONES, len(makers)) else {}
    cones = {origin: make(relaxation.program, origin.rows) for origin, make in makers.items()}
    linear = [
        LinearCut(
            origin.kind,
            origin.rows,
            *cuts[row][:3],
            cones.get(origin) is not None,
        )
        for row, origin in origins.items()
    ]
    return linear, [cone for cone in cones.values() if cone is not None]


def safe_implied_rows(
    relaxation: Relaxation, chosen: Bools, definitions: Definitions, is_wide: bool
) -> list[LinearCut]:
    """Sides of the program's rows as cuts, each with its row for a source.

    `chosen` has a line for the lower sides, and one for the upper.
    """
    box, rows = relaxation.box, relaxation.program.rows
    places = np.flatnonzero(chosen)
    sides = definitions.as_variables(box).apply(rows.one_sided().take(places))
    is_equality = (rows.lower == rows.upper)[places % len(rows)]
    slack = np.where(is_equality & is_wide, safety.WIDE_SLACK, safety.SMALLEST_SIDE)
    sides, is_safe = safety.safe_rows(sides, box.reach, slack)
    return [
        LinearCut("rlt", (int(places[side]) % len(rows),), *sides[side][:3])
        for side in np.flatnonzero(is_safe & np.isfinite(sides.lower)).tolist()
    ]
