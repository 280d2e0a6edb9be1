"""The list of heuristics, and one pass over it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pyomo_bilincut.core.statistics import Statistics
from pyomo_bilincut.heuristics.context import HeuristicContext
from pyomo_bilincut.heuristics.moves import MOVES, POLISH
from pyomo_bilincut.heuristics.multistart import multistart
from pyomo_bilincut.heuristics.portfolio import portfolio

HEURISTICS: list[Callable[[HeuristicContext], None]] = [multistart, portfolio]
# All that can be switched off: the searches, and the moves of the thorough one.
NAMES = [each.__name__ for each in HEURISTICS] + [move.name for move in (*MOVES, POLISH)]


def look_for_points(context: HeuristicContext, statistics: Statistics) -> None:
    for heuristic in HEURISTICS:
        if context.is_over:
            return
        if heuristic.__name__ in context.disabled:
            continue
        before = context.pool.improvements
        with statistics.call("heuristic", heuristic.__name__) as tally, np.errstate(all="ignore"):
            # A point may run away. It then fails the pool's check.
            heuristic(context)
        tally.finds += context.pool.improvements - before
