"""The list of heuristics, and one pass over it."""

from __future__ import annotations

import numpy as np

from pyomo_bilincut.core.statistics import Statistics
from pyomo_bilincut.heuristics.context import Heuristic, HeuristicContext
from pyomo_bilincut.heuristics.moves import FROM_GUESS, MOVES, POLISH
from pyomo_bilincut.heuristics.multistart import Multistart
from pyomo_bilincut.heuristics.portfolio import Portfolio

HEURISTICS: list[Heuristic] = [Multistart(), Portfolio()]
# All that can be switched off: the searches, and the moves of the thorough one.
NAMES = [each.name for each in HEURISTICS] + [move.name for move in (FROM_GUESS, *MOVES, POLISH)]


def look_for_points(context: HeuristicContext, statistics: Statistics) -> None:
    for heuristic in HEURISTICS:
        if context.is_over:
            return
        if heuristic.name in context.disabled:
            continue
        before = context.pool.improvements
        with statistics.call("heuristic", heuristic.name) as tally, np.errstate(all="ignore"):
            # A point may run away. It then fails the pool's check.
            heuristic.search(context)
        tally.finds += context.pool.improvements - before
