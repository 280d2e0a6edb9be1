"""Which magnitudes and angles of a network to tighten next, or else where to split it."""

from __future__ import annotations

import cmath
import math
from collections import defaultdict
from collections.abc import Callable

from pyomo_bilincut.separation.phasors.network import Ends, Network, NetworkNode

# A split is this share of the way from the point to the middle of the range.
CENTRING = 0.3
# A product that falls short of its magnitudes' by a smaller share is no reason to split.
LEAST_ERROR = 1e-7
# So many ranges are tightened before the bound is computed again. A few often close the gap.
FIRST_ROUND, ROUND = 2, 5
# A range counts by this share for each time that it has been tightened.
FADING = 0.3
# The node is split once no range counts for this share of the one with the most blame.
LEAST_SHARE = 0.1


def children(
    parent: NetworkNode, product: Callable[[int, int], complex], may_tighten: bool
) -> list[NetworkNode]:
    """The node with some ranges to tighten, or its two halves. None if there is no error.

    `product` gives the relaxation's `V[i]*conj(V[j])`.
    """
    network = parent.network
    if not (blame := _blame(network, product)):
        return []

    def level(ends: Ends) -> float:
        (low, high), value = network.span(ends), product(*ends)
        return min(max(value.real if ends[0] == ends[1] else cmath.phase(value), low), high)

    worst = max(blame, key=blame.__getitem__)
    faded = {ends: size * FADING ** parent.tightened.count(ends) for ends, size in blame.items()}
    chosen = sorted(faded, key=faded.__getitem__)[-(ROUND if parent.tightened else FIRST_ROUND) :]
    if may_tighten and faded[chosen[-1]] > LEAST_SHARE * blame[worst]:
        return [parent._replace(waiting=tuple((ends, level(ends)) for ends in chosen))]
    low, high = network.span(worst)
    at = (1 - CENTRING) * level(worst) + CENTRING * (low + high) / 2
    return [NetworkNode(parent.bound, network.within(worst, s)) for s in ((low, at), (at, high))]


def _blame(network: Network, product: Callable[[int, int], complex]) -> dict[Ends, float]:
    """An edge's error is shared among its three ranges by their widths."""
    blame: dict[Ends, float] = defaultdict(float)
    for (i, j), weight in network.weights.items():
        whole = math.sqrt(abs(product(i, i) * product(j, j)))
        widths = {ends: _width(network, ends) for ends in ((i, i), (j, j), (i, j))}
        if (error := whole - abs(product(i, j))) > LEAST_ERROR * whole and any(widths.values()):
            for ends, width in widths.items():
                blame[ends] += error * math.sqrt(weight) * width / sum(widths.values())
    return blame


def _width(network: Network, ends: Ends) -> float:
    """That of an angle's range, or of a magnitude's as a share of its upper end."""
    low, high = network.span(ends)
    if ends[0] != ends[1] or high <= 0:
        return high - low
    return 1.0 - math.sqrt(max(low, 0.0) / high)
