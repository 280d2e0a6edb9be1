"""Open nodes without their cuts: small enough to send to another process, or to save."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pyomo_bilincut.arrays import Floats

# The most nodes that another process gets at once.
LARGEST_SHARE = 256
SAMPLE = 200

Node = TypeVar("Node")


class OpenNode(NamedTuple):
    """A box in the search's own variables, and a bound on its points."""

    bound: float
    lower: Floats
    upper: Floats
    # Where its relaxation starts. Only its own tree, or a copy of that, can use this.
    warm_start: Any = None


def least_bound(nodes: Sequence[OpenNode]) -> float:
    return min((node.bound for node in nodes), default=np.inf)


def dealt(nodes: list[Node], shares: int) -> tuple[list[Node], list[list[Node]]]:
    """The nodes to keep, and the shares. The best are dealt in turn, so that all get like work."""
    hands = shares + 1
    count = min(len(nodes), LARGEST_SHARE * hands)
    given = [nodes[hand:count:hands] for hand in range(1, min(hands, count))]
    return nodes[:count:hands] + nodes[count:], given


def covering(nodes: Sequence[OpenNode], most: int) -> list[OpenNode]:
    """At most so many bare nodes that hold them all. Neighbours are merged, as in a k-d tree."""
    if not nodes:
        return []
    bounds, lowers, uppers = map(np.array, zip(*(node[:3] for node in nodes), strict=True))
    return _merged(bounds, lowers, uppers, most)


def _merged(bounds: Floats, lowers: Floats, uppers: Floats, most: int) -> list[OpenNode]:
    if len(bounds) <= most:
        return list(map(OpenNode, bounds.tolist(), lowers, uppers))
    whole = OpenNode(float(bounds.min()), lowers.min(axis=0), uppers.max(axis=0))
    if most == 1:
        return [whole]
    # Some of them tell where they differ the most.
    some = slice(None, None, len(bounds) // SAMPLE + 1)
    with np.errstate(all="ignore"):
        centres = (lowers[some] + uppers[some]) / (whole.upper - whole.lower)
        variable = np.nan_to_num(centres, posinf=0.0, neginf=0.0).std(axis=0).argmax()
        places = lowers[:, variable] + uppers[:, variable]
        is_low = places < places.mean()
    if not 0 < is_low.sum() < len(bounds):
        return [whole]
    low_share = int(np.clip(round(most * is_low.mean()), 1, most - 1))
    return [
        node
        for side, share in ((is_low, low_share), (~is_low, most - low_share))
        for node in _merged(bounds[side], lowers[side], uppers[side], share)
    ]
