"""The list of heuristics, and one pass over it."""

from __future__ import annotations

from pyomo_bilincut.core.statistics import Statistics
from pyomo_bilincut.heuristics.multistart import Multistart
from pyomo_bilincut.heuristics.portfolio import Portfolio
from pyomo_bilincut.heuristics.prospect import Heuristic, Prospect

HEURISTICS: list[Heuristic] = [Multistart(), Portfolio()]


def look_for_points(prospect: Prospect, statistics: Statistics) -> None:
    for heuristic in HEURISTICS:
        if prospect.is_over:
            return
        if heuristic.name in prospect.disabled:
            continue
        before = prospect.pool.improvements
        with statistics.call("heuristic", heuristic.name) as tally:
            heuristic.search(prospect)
        tally.finds += prospect.pool.improvements - before
