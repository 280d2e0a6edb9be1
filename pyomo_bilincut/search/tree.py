"""When the box stops shrinking, split it, and cut and shrink each part on its own.

A box stays large when it holds two good points far apart, and a solver's branching, with only the
root's cuts, is then slow to close the last of the gap. Each part here gets hulls of its own.
"""

from __future__ import annotations

import heapq
from contextlib import suppress
from dataclasses import replace
from itertools import count

import numpy as np

from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.functions import Links
from pyomo_bilincut.heuristics.pool import PointPool
from pyomo_bilincut.propagation.fbbt import Conflict, propagate
from pyomo_bilincut.propagation.obbt import LEAST_WIDTH
from pyomo_bilincut.propagation.request import Effort
from pyomo_bilincut.relaxation.envelopes import function_errors
from pyomo_bilincut.search.closing import shrink
from pyomo_bilincut.search.loop import CutLoop
from pyomo_bilincut.search.node import Node

# Rounds in a part have stalled when they close less than this share of its gap.
STALL_SHARE = 0.2
# A part is shrunk again while a pass closes this share of its gap.
GOOD_PASS = 0.2
TIGHTENING = Effort(work=2e6, patience=10)
# A split is at the relaxation's point, but leaves each part this share of the width.
LEAST_PART = 0.25
# Each run of this many splits must halve the gap. If not, the solver's cheaper nodes do better.
SPLITS_TO_HALVE = 12


def _halves(part: Node, whole: Box, functions: Links) -> list[Box]:
    """Split the wider factor of the product that is most wrong, or a function's argument."""
    box, size = part.cuts.box, len(whole.lower)
    if part.solution is None:
        return []
    point = box.unit.point_from(box, part.solution.point)
    can_split = whole.bounded & (box.unit.scale > 4 * LEAST_WIDTH * box.reach[:size])
    width = np.where(can_split, box.unit.scale / np.where(can_split, whole.unit.scale, 1.0), 0.0)
    error = box.product_errors(point) * width[box.products].prod(axis=1)
    error = np.append(
        error, function_errors(functions, box.unit, point) * width[functions.arguments] ** 2
    )
    if not error.any():
        return []
    factors = np.vstack([box.products, np.column_stack([functions.arguments] * 2)])[error.argmax()]
    variable = factors[width[factors].argmax()]
    at = box.unit.model_point(point.clip(LEAST_PART, 1.0 - LEAST_PART))
    chosen = np.arange(size) == variable
    return [
        box.between(box.lower, np.where(chosen, at, box.upper)),
        box.between(np.where(chosen, at, box.lower), box.upper),
    ]


def _work_on(part: CutLoop, best: PointPool) -> None:
    part.solve_with_squares()
    gap = np.inf
    while part.bound < best.enough:
        part.run_until_stalled(best.value, STALL_SHARE, thorough=True, enough=best.enough)
        if gap == np.inf and part.bound < best.enough:
            part.look_for_points(best, 0)
        gap, before = best.value - part.bound, gap
        if part.bound >= best.enough or part.solution is None or gap > (1.0 - GOOD_PASS) * before:
            return
        shrink(part, best.value, TIGHTENING)


def split(loop: CutLoop, best: PointPool) -> None:
    """Raise the loop's bound to the least over the parts. Its box and cuts stay as they are."""
    whole, order, root, settings = loop.relaxation.box, count(), loop.node(), loop.settings
    loop.settings = replace(settings, on_round=None)
    nodes = [(root.bound, next(order), root)]
    last_gap = np.inf
    for splits in count():
        node = nodes[0][2]
        halves = _halves(node, whole, loop.program.functions)
        if node.bound >= best.enough or not loop.may_go_on or not halves:
            break
        if splits % SPLITS_TO_HALVE == 0:
            if best.value - node.bound > last_gap / 2:
                break
            last_gap = best.value - node.bound
        heapq.heappop(nodes)
        for box in halves:
            # A conflict proves that the half holds no point better than the best.
            with suppress(Conflict):
                loop.enter(node, propagate(loop.program, box, loop.deadline))
                _work_on(loop, best)
                heapq.heappush(nodes, (loop.bound, next(order), loop.node()))
        if not nodes:
            break
    loop.enter(root, whole)
    loop.settings, loop.solution = settings, root.solution
    loop.bound = max(root.bound, min([best.value, *(bound for bound, _, _ in nodes)]))
