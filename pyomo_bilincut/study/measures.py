"""Summaries of many solve times."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean

Times = Mapping[str, Sequence[float | None]]

# Below this, a difference between two times is the clock's noise.
SHORTEST_TIME = 1e-3


def shifted_geometric_mean(values: Iterable[float], shift: float = 1.0) -> float:
    """The geometric mean of `value + shift`, less `shift`, so that tiny values weigh little."""
    return shift * math.expm1(fmean(math.log1p(value / shift) for value in values))


def performance_ratios(times: Times) -> dict[str, list[float]]:
    """Each time over the best on its instance. An unsolved one, `None`, gives infinity."""
    cleaned = {
        label: [math.inf if time is None else max(time, SHORTEST_TIME) for time in own]
        for label, own in times.items()
    }
    best = [min(instance) for instance in zip(*cleaned.values(), strict=True)]
    return {
        label: [
            time / least if time < math.inf else math.inf
            for time, least in zip(own, best, strict=True)
        ]
        for label, own in cleaned.items()
    }


def share_within(ratios: Sequence[float], factor: float) -> float:
    """One point of a performance profile: the share solved within `factor` of the best time."""
    return sum(ratio <= factor for ratio in ratios) / len(ratios) if ratios else 0.0
