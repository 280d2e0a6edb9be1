"""Where to split a node: on the factor whose products cost the bound the most."""

from __future__ import annotations

import numpy as np

from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.functions import Links
from pyomo_bilincut.propagation.obbt import LEAST_WIDTH
from pyomo_bilincut.relaxation.envelopes import function_errors
from pyomo_bilincut.search.node import Node

# A split is at the relaxation's point, but leaves each part this share of the width.
LEAST_PART = 0.25
# A product that the bound does not rest on counts as this share of an average one.
LEAST_WEIGHT = 1e-3


def halves(node: Node, whole: Box, functions: Links) -> list[Box]:
    """Empty if the node's point has every product right that can still be split."""
    box, size = node.cuts.box, len(whole.lower)
    if node.solution is None:
        return []
    point = box.unit.point_from(box, node.solution.point)
    can_split = box.bounded & (box.unit.scale > 4 * LEAST_WIDTH * box.reach[:size])
    full = np.where(whole.bounded, whole.unit.scale, box.unit.scale)
    width = np.where(can_split, box.unit.scale / np.where(can_split, full, 1.0), 0.0)
    mean = node.weights.mean() or 1.0
    error = np.append(
        box.product_errors(node.solution.point) * (node.weights + LEAST_WEIGHT * mean),
        function_errors(functions, box, node.solution.point) * mean,
    )
    pairs = np.vstack([box.products, np.column_stack([functions.arguments] * 2)])
    error *= width[pairs].max(axis=1) > 0
    if not error.any():
        return []
    factors = pairs[error.argmax()]
    variable = int(factors[width[factors].argmax()])
    at = box.unit.model_point(point.clip(LEAST_PART, 1.0 - LEAST_PART))
    chosen = np.arange(size) == variable
    return [
        box.between(box.lower, np.where(chosen, at, box.upper)),
        box.between(np.where(chosen, at, box.lower), box.upper),
    ]
