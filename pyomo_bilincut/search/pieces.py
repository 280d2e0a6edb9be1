"""Open nodes without their cuts: small enough to send to another process, or to save."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from pyomo_bilincut.arrays import Floats

# The most nodes that another process gets at once.
LARGEST_SHARE = 64

Node = TypeVar("Node")


class Piece(NamedTuple):
    """A box in the search's own variables, and a bound on its points."""

    bound: float
    lower: Floats
    upper: Floats


def hull(pieces: Sequence[Piece]) -> Piece:
    bounds, lowers, uppers = zip(*pieces, strict=True)
    return Piece(min(bounds), np.min(lowers, axis=0), np.max(uppers, axis=0))


def raised(pieces: Sequence[Piece], bound: float) -> list[Piece]:
    """With a bound that holds for them all."""
    return [piece._replace(bound=max(piece.bound, bound)) for piece in pieces]


def dealt(nodes: list[Node], shares: int) -> tuple[list[Node], list[list[Node]]]:
    """The nodes to keep, and the shares. The best are dealt in turn, so that all get like work."""
    hands = shares + 1
    count = min(len(nodes), LARGEST_SHARE * hands)
    given = [nodes[hand:count:hands] for hand in range(1, min(hands, count))]
    return nodes[:count:hands] + nodes[count:], given


def covering(pieces: Sequence[Piece], most: int) -> list[Piece]:
    """At most so many pieces that hold them all. Neighbours are merged, as in a k-d tree."""
    if len(pieces) <= most:
        return list(pieces)
    whole = hull(pieces)
    if most == 1:
        return [whole]
    with np.errstate(all="ignore"):
        centres = np.array([piece.lower + piece.upper for piece in pieces])
        centres = np.nan_to_num(centres / (whole.upper - whole.lower), posinf=0.0, neginf=0.0)
    places = centres[:, centres.std(axis=0).argmax()]
    is_low = places < places.mean()
    if not 0 < is_low.sum() < len(pieces):
        return [whole]
    low_share = int(np.clip(round(most * is_low.mean()), 1, most - 1))
    low, high = ([pieces[at] for at in np.flatnonzero(side).tolist()] for side in (is_low, ~is_low))
    return covering(low, low_share) + covering(high, most - low_share)
