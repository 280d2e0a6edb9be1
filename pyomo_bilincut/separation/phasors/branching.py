"""Where to split a network: at the magnitude of a node, or at the angle of an edge."""

from __future__ import annotations

import cmath
import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

from pyomo_bilincut.separation.phasors.network import Network, NetworkNode

# A split is this share of the way from the point to the middle of the range.
CENTRING = 0.3
# A product that falls short of its magnitudes' by a smaller share is no reason to split.
LEAST_ERROR = 1e-7
WHOLE_TURN = (-math.pi, math.pi)


def children(parent: NetworkNode, product: Callable[[int, int], complex]) -> list[NetworkNode]:
    """The two halves of the range that the errors rest on most. None if there is no error.

    `product` gives the relaxation's `V[i]*conj(V[j])`. An edge's error is shared among its three
    ranges by their squared widths, as the gap of the planes in its sector is.
    """
    network = parent.network
    scores: dict[tuple[int, int], float] = defaultdict(float)
    for (i, j), weight in network.weights.items():
        whole = math.sqrt(abs(product(i, i) * product(j, j)))
        widths = {ends: _width(network, *ends) ** 2 for ends in ((i, i), (j, j), (i, j))}
        if (error := whole - abs(product(i, j))) > LEAST_ERROR * whole and any(widths.values()):
            for ends, width in widths.items():
                scores[ends] += error * math.sqrt(weight) * width / sum(widths.values())
    if not scores:
        return []
    i, j = max(scores, key=scores.__getitem__)
    low, high = network.squares[i] if i == j else network.angles.get((i, j), WHOLE_TURN)
    at = min(max(product(i, i).real if i == j else cmath.phase(product(i, j)), low), high)
    at += CENTRING * ((low + high) / 2 - at)
    return [
        NetworkNode(parent.bound, _within(network, i, j, span)) for span in ((low, at), (at, high))
    ]


def _width(network: Network, i: int, j: int) -> float:
    """That of an angle's range, or of a magnitude's as a share of its upper end."""
    low, high = network.squares[i] if i == j else network.angles.get((i, j), WHOLE_TURN)
    if i != j or high <= 0:
        return high - low
    return 1.0 - math.sqrt(max(low, 0.0) / high)


def _within(network: Network, i: int, j: int, span: tuple[float, float]) -> Network:
    if i != j:
        return replace(network, angles=network.angles | {(i, j): span})
    return replace(network, squares=[*network.squares[:i], span, *network.squares[i + 1 :]])
