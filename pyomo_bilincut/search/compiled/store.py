"""The open nodes: keeping a box with its basis, and choosing the next one.

The best bound goes first. From there the search plunges into children while they stay near it.
"""

import numpy as np

from pyomo_bilincut.kernels.compiling import Record, inner
from pyomo_bilincut.search.compiled.layout import Lp, Nodes

# With fewer places free than this, or than half, it goes depth first, which needs one a level.
RESERVE = 1000
# A plunge goes on while its bound is within this share of the gap from the best.
PLUNGE_SHARE = 0.3


@inner
def free_places(nodes: Nodes, tally: Record) -> int:
    return len(nodes.records) - tally.used + tally.freed


@inner
def new_place(nodes: Nodes, tally: Record) -> int:
    if tally.freed:
        tally.freed -= 1
        return nodes.free[tally.freed]
    tally.used += 1
    return tally.used - 1


@inner
def release(nodes: Nodes, tally: Record, node: int) -> None:
    """A node of -1 is none."""
    if node >= 0:
        nodes.free[tally.freed] = node
        tally.freed += 1


@inner
def save(lp: Lp, nodes: Nodes, node: int, bound: float) -> None:
    lower, upper, basis = nodes.boxes[node, 0], nodes.boxes[node, 1], nodes.bases[node]
    for column in range(len(lower)):
        lower[column], upper[column] = lp.lower[column], lp.upper[column]
        basis[column] = lp.basis.tight[column]
    weights = nodes.weights[node]
    for at in range(len(weights)):
        weights[at] = lp.weights[at]
    record = nodes.records[node]
    record.bound, record.pivots, record.is_new = bound, 0, False
    lp.tally[0].steps += 4 * len(lower)


@inner
def load(lp: Lp, nodes: Nodes, node: int) -> None:
    lower, upper, basis = nodes.boxes[node, 0], nodes.boxes[node, 1], nodes.bases[node]
    for column in range(len(lower)):
        lp.lower[column], lp.upper[column] = lower[column], upper[column]
        lp.basis.tight[column] = basis[column]
    weights = nodes.weights[node]
    for at in range(len(weights)):
        lp.weights[at] = weights[at]
    lp.tally[0].steps += 3 * len(lower)


@inner
def stack(nodes: Nodes, tally: Record, node: int) -> None:
    if node >= 0:
        nodes.stack[tally.stacked] = node
        tally.stacked += 1


@inner
def _enqueue(nodes: Nodes, tally: Record, node: int) -> None:
    queue, records, at = nodes.queue, nodes.records, tally.queued
    tally.queued += 1
    while at and records[queue[(at - 1) // 2]].bound >= records[node].bound:
        queue[at], at = queue[(at - 1) // 2], (at - 1) // 2
    queue[at] = node


@inner
def _dequeue(nodes: Nodes, tally: Record) -> int:
    queue, records = nodes.queue, nodes.records
    tally.queued -= 1
    best, node, at, child = queue[0], queue[tally.queued], 0, 1
    while child < tally.queued:
        if child + 1 < tally.queued:
            child += records[queue[child + 1]].bound < records[queue[child]].bound
        if records[queue[child]].bound >= records[node].bound:
            break
        queue[at], at, child = queue[child], child, 2 * child + 1
    queue[at] = node
    return best


@inner
def next_node(nodes: Nodes, tally: Record) -> int:
    """Take it out of the open ones."""
    if tally.stacked:
        least = nodes.records[nodes.queue[0]].bound if tally.queued else np.inf
        rise = nodes.records[nodes.stack[tally.stacked - 1]].bound - least
        is_near = not rise > PLUNGE_SHARE * (tally.cutoff - least)
        is_full = free_places(nodes, tally) < min(RESERVE, len(nodes.records) // 2)
        if (tally.is_plunging and is_near) or is_full:
            tally.stacked -= 1
            return nodes.stack[tally.stacked]
    for node in nodes.stack[: tally.stacked]:
        _enqueue(nodes, tally, node)
    tally.stacked = 0
    return _dequeue(nodes, tally)
