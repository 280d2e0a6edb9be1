"""A solver that takes turns with other work, and loses nothing by it.

Gurobi takes another path after a stop, and SCIP gives up the rest of its root node. So neither is
stopped. Each is called once, on a thread of its own, and between turns it waits in its callback.
A turn ends by counted work, at the same node in every run.

A solver counts work only in its callback. If that is not called for long, the seconds count as
work instead, and the turn ends while the solver runs on.
"""

from __future__ import annotations

import math
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import replace
from typing import Any

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.budget import Budget, Work
from pyomo_bilincut.core.muting import muted
from pyomo_bilincut.engines.interrupting import WAKE_SECONDS, wait_until
from pyomo_bilincut.engines.protocol import Claim, Watcher
from pyomo_bilincut.engines.threads import SolverThread, finish_before_exit

SOLVER = Work("solver", 0.0, 1.0)
# A solver that is still busy this long after it was told to stop is left to end in the background.
PATIENT_WAKES = 15
# Of the points that it finds in one turn.
MOST_POINTS = 10
# A solver may stay silent for this many seconds, and for this many more for each unit of work.
SILENT_SECONDS, SILENT_SECONDS_A_UNIT = 2.0, 2.0
# Under a work limit, a count that rises by less than this a second stands still.
SLOWEST_COUNT = 0.05


class _Silence:
    """The time for which a solver's count of work has stood still."""

    def __init__(self, work: float, patience: float, least_rate: float) -> None:
        self._patience, self._least_rate, self.overdue_seconds = patience, least_rate, 0.0
        self._restart(work)

    def _restart(self, work: float) -> None:
        self._work, self._wakes, self._since = work, 0, time.process_time()

    def is_long(self, work: float) -> bool:
        """Asked at each wake. Neither a busy machine nor the process's other threads shorten it."""
        if work > self._work + self._least_rate * self._wakes * WAKE_SECONDS:
            self._restart(work)
        self._wakes += 1
        seconds = min(self._wakes * WAKE_SECONDS, time.process_time() - self._since)
        self.overdue_seconds = seconds if seconds > self._patience else 0.0
        return self.overdue_seconds > 0


class TurnTaker(ABC):
    def __init__(self, *, is_muted: bool, work_limit: float | None) -> None:
        self._is_muted, self._work_limit = is_muted, work_limit
        self._charged = 0.0
        self._thread: SolverThread | None = None
        self._running: Future[Claim] | None = None
        self._rests, self._go_on = threading.Event(), threading.Semaphore(0)
        self._is_stopped, self._wakes_since_stop = False, 0
        self._waiting_point: Floats | None = None
        # The callback keeps these, since a solver that runs or has failed answers no question.
        self._work, self._bound, self._nodes = 0.0, -math.inf, 0
        self._points: deque[Floats] = deque(maxlen=MOST_POINTS)

    @abstractmethod
    def _take_thread(self, seconds: float) -> SolverThread | None:
        """The thread to run on, or None if there is none within that time."""

    @abstractmethod
    def _solve(self, seconds: float) -> Claim:
        """The one call of the solver. Its callback calls `_rest` once `_turn_is_over`."""

    @abstractmethod
    def _interrupt(self) -> None:
        """Ask the solver to stop, from any thread."""

    @abstractmethod
    def _free(self) -> None: ...

    def start_from(self, point: Floats) -> None:
        self._waiting_point = point

    def run(self, budget: Budget, watch: Watcher, meanwhile: Callable[[], Any] = bool) -> Claim:
        self._thread = self._thread or self._take_thread(budget.seconds_left)
        if self._thread is None:
            return Claim("time_limit", message="Other threads kept the solver busy.")
        self._watch, self._turn_end = watch, self._work + budget.work_left
        least_rate = 0.0 if self._work_limit is None else SLOWEST_COUNT
        silence = _Silence(self._work, self._patience(budget.work_left), least_rate)
        with muted(self._is_muted):
            if self._running is None:
                seconds = budget.seconds_left
                self._running = self._thread.submit(lambda: self._solve(seconds))
                self._running.add_done_callback(lambda _: self._rests.set())
            elif self._rests.is_set() and not self._running.done():
                self._rests.clear()
                self._go_on.release()
            is_interrupted = wait_until(
                lambda seconds: self._has_rested(seconds, budget) or silence.is_long(self._work),
                self._stop,
                meanwhile,
            )
        total = max(self._work, self._charged + silence.overdue_seconds)
        budget.charge(SOLVER, total - self._charged)
        self._charged = total

        points = [self._points.popleft() for _ in range(len(self._points))]
        if self._running.done():
            claim = self._running.result()
        else:
            can_go_on = not self._is_stopped
            claim = Claim("time_limit", bound=self._bound, nodes=self._nodes, can_go_on=can_go_on)
        if claim.point is None and points:
            claim = replace(claim, point=points.pop())
        status = "interrupted" if is_interrupted else claim.status
        return replace(claim, status=status, earlier_points=tuple(points))

    def _patience(self, turn: float) -> float:
        """Seconds of silence. A run under a work limit must repeat, so all that limit counts."""
        return SILENT_SECONDS + SILENT_SECONDS_A_UNIT * (self._work_limit or turn)

    def _has_rested(self, seconds: float, budget: Budget) -> bool:
        if self._rests.wait(seconds):
            return True
        if budget.is_out_of_time and not self._is_stopped:
            self._stop()
        self._wakes_since_stop += self._is_stopped
        return self._wakes_since_stop > PATIENT_WAKES

    @property
    def _turn_is_over(self) -> bool:
        return self._work >= self._turn_end or self._is_stopped

    def _rest(self) -> None:
        if not self._is_stopped:
            self._rests.set()
            self._go_on.acquire()
        if self._is_stopped:
            self._interrupt()

    def _stop(self) -> None:
        self._is_stopped = True
        self._interrupt()

    def close(self) -> None:
        with muted(self._is_muted):
            if self._thread is None or self._running is None:
                self._free()
                return
            if not self._running.done():
                self._stop()
                self._go_on.release()
            freeing = self._thread.submit(self._free)
            self._thread.release()
            finish_before_exit(freeing)
            wait([freeing], WAKE_SECONDS * max(PATIENT_WAKES - self._wakes_since_stop, 0))
