"""Effort as counted work, so that a run repeats. This is the one place that reads the clock.

A unit of work is about a second on a typical core. Each part declares the kinds of work that it
does, since one rate for all is wrong many times over, and charges them as it goes. Every choice
rests on `spent` and `left`. The clock can only end a call, at its time limit.
"""

from __future__ import annotations

import copy
import math
import time
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

# A quick machine has time left when the work planned for a time limit is done. The plan then
# goes on, always this share of the limit ahead.
OVERTIME_SHARE = 0.1
# The steps that close a call may pass its time limit by this share of it, plus these seconds.
CLOSING_SHARE, CLOSING_SECONDS = 0.05, 0.6


class Work(NamedTuple):
    """A kind of work, and what it costs: for each call, and for each of its own units."""

    kind: str
    per_call: float
    per_unit: float = 0.0

    def of(self, units: float = 0.0) -> float:
        return self.per_call + self.per_unit * float(units)

    def units_in(self, work: float) -> float:
        """How many of its units one call may use, for a library's own limit."""
        return max(work - self.per_call, 0.0) / self.per_unit


class Stopwatch:
    """Seconds for a report. Nothing may be decided by them."""

    def __init__(self) -> None:
        self._started = time.perf_counter()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started


class Budget:
    """What a call, or a step of it, may spend. A step's work counts for the call too."""

    def __init__(
        self,
        work_limit: float | None = None,
        time_limit: float | None = None,
        is_stopped: Callable[[], bool] = bool,
    ) -> None:
        """Once `is_stopped` says yes, the budget is spent as at its time limit."""
        self.spent = 0.0
        self.by_kind: defaultdict[str, float] = defaultdict(float)
        self._work_limit = math.inf if work_limit is None else work_limit
        self._time_limit = math.inf if time_limit is None else time_limit
        self._clock, self._is_stopped = Stopwatch(), is_stopped
        # The one that is charged too, and the one whose limits hold too.
        self._parent: Budget | None = None
        self._ceiling: Budget | None = None

    def charge(self, work: Work, units: float = 0.0) -> None:
        self._add(work.kind, work.of(units))

    def _add(self, kind: str, amount: float) -> None:
        self.spent += amount
        self.by_kind[kind] += amount
        if self._parent is not None:
            self._parent._add(kind, amount)

    @property
    def left(self) -> float:
        """The work to plan for. A time limit counts as that much work."""
        own = max(self._work_limit - self.spent, 0.0)
        if self._ceiling is not None:
            return min(own, self._ceiling.left)
        return min(own, max(self._time_limit - self.spent, OVERTIME_SHARE * self._time_limit))

    @property
    def work_left(self) -> float:
        """The work after which the budget is spent, whatever the clock says."""
        own = max(self._work_limit - self.spent, 0.0)
        return own if self._ceiling is None else min(own, self._ceiling.work_left)

    @property
    def is_spent(self) -> bool:
        return self.work_left <= 0 or self.is_out_of_time

    @property
    def is_out_of_time(self) -> bool:
        return self.seconds_left <= 0

    @property
    def seconds(self) -> float:
        """Since the call began, for a report."""
        return self._clock.seconds

    @property
    def seconds_left(self) -> float:
        """For the time limit of a library call. It is infinite where the call has none."""
        return 0.0 if self._is_stopped() else max(self._time_limit - self.seconds, 0.0)

    def step(self, work: float) -> Budget:
        """For a step that may spend this much of it."""
        step = self.apart(work)
        step._parent = step._ceiling = self
        return step

    def part(self, work: float) -> Budget:
        """For a part of this step. A `whole` piece of it may overdraw both."""
        step = self.step(min(work, self._work_limit - self.spent))
        step._ceiling = self._ceiling or self
        return step

    def share(self, fraction: float) -> Budget:
        """For a step that may spend this fraction of what is left."""
        return self.step(fraction * self.left)

    def whole(self) -> Budget:
        """For a piece that is lost if cut short. It may overdraw this step, but none around it."""
        step = self.step(math.inf)
        step._ceiling = self._ceiling or self
        return step

    def leaving(self, seconds: float) -> Budget:
        """For a step that the clock ends this much before the time limit, if there is one."""
        step = self.step(math.inf)
        if step._time_limit < math.inf:
            step._time_limit -= seconds
        return step

    def for_closing(self) -> Budget:
        """For the steps that make the result, also once the call has been stopped."""
        step = self.apart(math.inf)
        step._time_limit = (1 + CLOSING_SHARE) * self._time_limit + CLOSING_SECONDS
        step._is_stopped = bool
        return step

    def has_time_for(self, work: Work, units: float) -> bool:
        """For a step that nothing can cut short."""
        return work.of(units) < self.seconds_left

    def apart(self, work: float) -> Budget:
        """For a step on another thread. It sees no other's charges, and `settle` adds its own."""
        step = copy.copy(self)
        step.spent, step.by_kind = 0.0, defaultdict(float)
        step._parent = step._ceiling = None
        step._work_limit = work
        return step

    def settle(self, *steps: Budget) -> None:
        """Count steps that ran side by side, as the longest of them."""
        for kind, amount in max(steps, key=lambda step: step.spent).by_kind.items():
            self._add(kind, amount)
