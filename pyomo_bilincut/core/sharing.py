"""The one rule by which engines share work.

An engine promises the gap that it would reach, if it went on closing it as it lately has. It earns
weight by what that would gain on the best gap so far, and some by being near the best promise. Each
also has a least weight, so that none starves. The one that is furthest behind its share works next.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

# The weight of the engine that promises the largest gain. Others get theirs in proportion.
GAIN_WEIGHT = 1.0
# No gain counts in full that is below this share of the gap.
SMALL_GAIN = 0.02
# The weight of the best promise. It falls with this power of a larger gap.
NEARNESS_WEIGHT, SHARPNESS = 0.5, 6
# Each has this much weight, however far behind it is.
LEAST_WEIGHT = 0.06
# Early bounds say little, so each has this much more until the work passes `EARLY_WORK`.
EARLY_WEIGHT, EARLY_WORK = 0.8, 0.5
# Until it has a history, an engine's gap is taken to fall with this power of its work.
ASSUMED_DECAY = 0.5

Engine = TypeVar("Engine")


class Standing(NamedTuple):
    """What an engine is judged by."""

    work: float
    gap: float
    promised_gap: float


@dataclass(frozen=True)
class Track:
    """After each turn of an engine: its work so far, and its bound or its count of gains."""

    history: tuple[tuple[float, float], ...] = ()
    can_go_on: bool = True

    def after(self, work: float, figure: float, can_go_on: bool = True) -> Track:
        return Track((*self.history, (self.work + work, figure)), can_go_on)

    def ended(self) -> Track:
        return replace(self, can_go_on=False)

    @property
    def work(self) -> float:
        return self.history[-1][0] if self.history else 0.0

    @property
    def figure(self) -> float:
        return self.history[-1][1] if self.history else -math.inf

    @property
    def halfway(self) -> tuple[float, float]:
        """The last entry within half of its work."""
        early = [entry for entry in self.history if entry[0] <= self.work / 2]
        return early[-1] if early else (0.0, -math.inf)

    def standing(self, gap_of: Callable[[float], float], more_work: float) -> Standing:
        """It promises that its gap keeps falling as a power of its work, for that much more."""
        gap, (work, bound) = gap_of(self.figure), self.halfway
        if not 0 < gap < math.inf or not self.work:
            return Standing(self.work, gap, gap)
        decay = ASSUMED_DECAY
        if work > 0 and bound > -math.inf:
            decay = math.log(max(gap_of(bound) / gap, 1.0)) / math.log(self.work / work)
        share = (self.work / (self.work + more_work)) ** decay
        return Standing(self.work, gap, float(gap * share))


def next_engine(standings: Mapping[Engine, Standing]) -> Engine:
    """Whose turn it is. A tie goes to the first."""
    works, gaps, promises = zip(*standings.values(), strict=True)
    gap, best = min(gaps), min(promises)
    least = LEAST_WEIGHT + EARLY_WEIGHT * EARLY_WORK / (EARLY_WORK + sum(works))

    def weight(promised: float) -> float:
        nearness = 1.0 if promised <= best else (best / promised) ** SHARPNESS
        gain = (gap - promised) / max(gap - best, SMALL_GAIN * gap) if promised < gap else 0.0
        return least + NEARNESS_WEIGHT * nearness + GAIN_WEIGHT * gain

    return min(standings, key=lambda at: standings[at].work / weight(standings[at].promised_gap))
