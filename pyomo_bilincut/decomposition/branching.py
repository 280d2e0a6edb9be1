"""Branching on what joins the blocks, where their mixture is no point of the whole."""

from __future__ import annotations

import numpy as np

from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.decomposition.rounds import Rounds

# A range is split no nearer to its ends than this share of it.
MARGIN = 0.3
# The points agree on a joint if they differ by this share of its first range.
AGREEMENT = 1e-6


def halves(program: QuadraticProgram, box: Box, rounds: Rounds, first: Rounds) -> list[Box]:
    """Split the joint on which the mixed points differ the most. Empty if they all agree."""
    joints, mixture = rounds.joints, rounds.mixture
    if mixture is None:
        return []
    parts = zip(rounds.blocks, mixture.weights, joints.places, joints.copies, strict=True)
    levels, rows, deviations = mixture.joints, joints.rows, []
    for block, weights, places, copies in parts:
        differences = block.points[: len(weights), places] - levels[joints.copied[copies]]
        deviations.append(weights @ np.abs(differences))
    spreads = np.bincount(joints.copied, np.concatenate(deviations), len(levels)).astype(float)
    # A variable in no block, such as a capacity, answers for the spreads in its rows.
    by_rows = rows.magnitude(spreads)[rows.row_of_entry] / np.abs(rows.values)
    np.add.at(spreads, rows.columns, by_rows * ~np.isin(rows.columns, joints.copied))
    variables = joints.columns[joints.columns < program.size]
    levels, spreads = levels[: len(variables)], spreads[: len(variables)]
    integer, lower, upper = program.integer[variables], box.lower[variables], box.upper[variables]
    spreads = spreads + integer * np.abs(levels - levels.round())
    # As a range shrinks, so does what a further split of it can gain.
    left = (joints.widths / first.joints.widths)[: len(variables)].clip(max=1.0) * (lower < upper)
    scores = left * spreads / first.joints.widths[: len(variables)]
    if scores.max(initial=0.0) <= AGREEMENT**2:
        return []
    at = int(scores.argmax())
    margin = MARGIN * joints.widths[at] * (not integer[at])
    level = np.clip(levels[at], lower[at] + margin, upper[at] - margin - integer[at])
    below, above = box.upper.copy(), box.lower.copy()
    below[variables[at]] = level = np.floor(level) if integer[at] else level
    above[variables[at]] = level + integer[at]
    return [box.between(box.lower, below), box.between(above, box.upper)]
