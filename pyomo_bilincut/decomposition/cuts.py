"""Block cuts: one row for each block, which together carry the Lagrangian bound into any solver.

See Chen, Günlük and Lodi, "Recovering Dantzig-Wolfe bounds by cutting planes".
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pyomo_bilincut.core import safety
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.convexity import has_spatial_gap
from pyomo_bilincut.core.cuts import BLOCK, LinearCut
from pyomo_bilincut.core.hyperbolas import Hyperbolas
from pyomo_bilincut.core.parameters import NamedBlocks, Parameters
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.core.strengthening import Strengthening
from pyomo_bilincut.kernels import warmup
from pyomo_bilincut.model.model import Model

if TYPE_CHECKING:
    from pyomo_bilincut.decomposition.lagrangian import Lagrangian

# Cuts that pass the root's bound by less than this, relative, only make each node dearer.
LEAST_GAIN = 1e-3
# As shares of a cut's terms: its slack, and the least effect of an entry that stays.
MARGIN, LEAST_EFFECT = 1e-7, 1e-7


def with_block_cuts(
    model: Model,
    named: bool | NamedBlocks,
    found: Strengthening,
    parameters: Parameters,
    budget: Budget,
) -> tuple[Strengthening, list[str]]:
    """What the root has found, with block cuts if they raise its bound, and notes on the blocks."""
    program = model.program
    is_wanted = named and parameters.cuts == "hull" and parameters.max_rounds is None
    if not is_wanted or found.bound is None or found.hazard or not program.targeted.all():
        return found, []
    from pyomo_bilincut.decomposition.structure import find_structure

    structure = None if budget.is_spent else find_structure(model, budget, named)
    if not (structure and has_spatial_gap(program) and warmup.may_run("tree", budget)):
        return found, []
    from pyomo_bilincut.decomposition.lagrangian import Lagrangian

    narrowed = replace(program, lower=found.lower, upper=found.upper)
    blocks = Lagrangian(narrowed, structure, parameters.gap)
    blocks.raise_bound(budget.step(math.inf), found.bound)
    if blocks.bound > found.bound + LEAST_GAIN * max(abs(found.bound), abs(blocks.bound)):
        cuts = [*found.linear_cuts, *block_cuts(blocks)]
        found = replace(found, linear_cuts=cuts, bound=blocks.bound, hit_time_limit=budget.is_spent)
    return found, blocks.notes


def block_cuts(blocks: Lagrangian) -> list[LinearCut]:
    """Those that are safe to hand to a solver. They keep every feasible point."""
    proved, box, members = blocks.best.certificate, blocks.box, blocks.best.joints.structure.blocks
    assert proved is not None
    cuts = Rows.of(
        (block.columns, blocks.best.joints.priced(at, proved.prices), proved.bounds[at], np.inf)
        for at, block in enumerate(members)
    )
    cuts = cuts.with_values(cuts.values)
    sizes, (least, most) = cuts.magnitude(box.reach), cuts.entry_ranges(*box.ranges)
    is_implied = cuts.sum_by_row(least) >= cuts.lower
    is_faint = most - least < LEAST_EFFECT * sizes[cuts.row_of_entry]
    cuts = cuts.widened(MARGIN * sizes).without(is_faint, *box.ranges)
    cuts, is_safe = safety.safe_rows(cuts, box.reach)
    is_safe[Hyperbolas.among(cuts, box).rows] = False
    return [
        LinearCut(BLOCK, tuple(members[at].rows.tolist()), *cuts[at][:3])
        for at in np.flatnonzero(is_safe & ~is_implied).tolist()
    ]
