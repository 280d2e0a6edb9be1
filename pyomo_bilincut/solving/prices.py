"""The prices at a solution: how fast the objective changes with a right-hand side or a bound.

They are the multipliers of the user's own constraints, with every discrete choice held. No cut and
no reformulation has a part in them.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.engines.options import Options
from pyomo_bilincut.modeling.prices import PricedComponents, Prices
from pyomo_bilincut.modeling.statement import Statement

# The most work for prices.
WORK = 10.0
# A solve leaves them a share of each limit and a little more, up to the largest share.
SHARE, EXTRA, LARGEST_SHARE = 0.05, 0.5, 0.25


class Pricer:
    """It keeps the model as it is solved, so that prices can be asked for after it has changed."""

    def __init__(self, options: Options) -> None:
        self._work_limit, self._time_limit = options.work_limit, options.time_limit
        self._components: PricedComponents | None = None
        self._known: dict[int, Prices | None] = {}

    def leaving_room(self, options: Options) -> Options:
        """The options of a solve that leaves part of its limits to the prices."""
        work, seconds = (
            limit and limit - _reserve(limit) for limit in (self._work_limit, self._time_limit)
        )
        return replace(options, work_limit=work, time_limit=seconds)

    def read(self, statement: Statement) -> None:
        self._components = PricedComponents(statement)

    def of(self, number: int, values: Iterable[Any], call: Budget | None = None) -> Prices | None:
        """Of the solution with this number, whose `values` pair each free variable with its value.

        They take what the `call` has left. A later request has the limits to itself.
        """
        if number not in self._known and (own := self._components) is not None:
            from pyomo_bilincut.solving.local_model import multipliers_of

            spent = (0.0, 0.0) if call is None else (call.spent, call.seconds)
            work, seconds = (
                math.inf if limit is None else max(limit - used, _reserve(limit))
                for limit, used in zip((self._work_limit, self._time_limit), spent, strict=True)
            )
            budget = Budget(min(work, WORK), seconds)
            found = multipliers_of(own.model, own.point_of(values), budget)
            self._known[number] = found and own.prices(*found)
            if call is not None:
                call.settle(budget)
        return self._known.get(number)


def _reserve(limit: float) -> float:
    return min(SHARE * limit + EXTRA, LARGEST_SHARE * limit) if limit < math.inf else 0.0
