"""Cuts from the unit box back in the model's units, or refused where that is not safe."""

from __future__ import annotations

import numpy as np

from pyomo_bilincut.arrays import Bools
from pyomo_bilincut.relaxation.definitions import Definitions
from pyomo_bilincut.relaxation.relaxation import Origin, Relaxation
from pyomo_bilincut.relaxation.strengthening import ConicCut, Factor, LinearCut
from pyomo_bilincut.relaxation.system import System

# These three are relative to a cut whose largest entry on the unit box is near 1.
# Rounding may cost a cut this much before it is refused.
MOST_ROUNDING = 1e-5
# An entry that can move the cut by less than this is dropped, and the side moved to match.
LEAST_EFFECT = 1e-6
# A last margin, so that a solver's own rounding does not turn a tight point infeasible.
MARGIN = 1e-9
# Solvers drop tiny entries without moving the side, which would make a cut invalid.
SMALLEST_ENTRY, LARGEST_ENTRY = 1e-6, 1e4
# Beyond this the terms of a cut cancel to less than a solver's absolute tolerance.
LARGEST_ACTIVITY = 1e8


def safe_cuts(
    relaxation: Relaxation, kept: Bools, definitions: Definitions
) -> tuple[System, list[Origin]]:
    """Those of the kept cuts that are safe to hand to a solver, over the program's columns."""
    cuts, box = relaxation.cuts, relaxation.box
    is_safe = box.to_model.rounding(cuts) < MOST_ROUNDING
    cuts = box.to_model.apply(cuts.widened(np.full(len(cuts), MARGIN)))
    cuts = definitions.in_variables(cuts, box)
    least, most = cuts.entry_ranges(*box.ranges)
    cuts = cuts.without(most - least < LEAST_EFFECT, *box.ranges)
    smallest, largest = cuts.extreme_sizes()
    cuts = cuts.scaled(np.maximum(1.0 / largest, 2.0 * SMALLEST_ENTRY / smallest))
    is_safe &= cuts.extreme_sizes()[1] <= LARGEST_ENTRY
    is_safe &= abs(cuts.matrix) @ box.reach <= LARGEST_ACTIVITY
    chosen = kept & is_safe & (np.diff(cuts.matrix.indptr) > 0)
    origins = {
        row: origin for row, origin in enumerate(relaxation.origins) if origin and chosen[row]
    }
    return cuts[np.fromiter(origins, int)], list(origins.values())


def linear_cuts(cuts: System, origins: list[Origin]) -> list[LinearCut]:
    return [
        LinearCut("cover" if origin.cover else "hull", origin.rows, *cuts.entries(row), rhs)
        for row, (origin, rhs) in enumerate(zip(origins, cuts.lower.tolist(), strict=True))
    ]


def conic_cuts(origins: list[Origin]) -> list[ConicCut]:
    """The cover cuts that have these tangents, each once."""
    cuts = []
    for rows, (cover, box) in dict.fromkeys((o.rows, o.cover) for o in origins if o.cover):
        span = cover.rows.span(cover.row)
        variables = cover.rows.variables[span]
        zero, one = (
            (box.shift[variables] + box.scale[variables] * end[span]).tolist()
            for end in (cover.rows.zero, cover.rows.one)
        )
        factors = tuple(
            (Factor(x, zeros[0], ones[0]), Factor(y, zeros[1], ones[1]) if y >= 0 else None)
            for (x, y), zeros, ones in zip(variables.tolist(), zero, one, strict=True)
        )
        cuts.append(ConicCut(rows, factors, cover.inequality()))
    return cuts
