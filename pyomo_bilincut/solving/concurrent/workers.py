"""The workers in other processes. A thread for each carries tasks there and statuses back."""

from __future__ import annotations

import itertools
import threading
from collections.abc import Callable, Hashable
from operator import methodcaller
from typing import Any

from pyomo_bilincut.engines.options import Options
from pyomo_bilincut.running.cluster import ASK_SECONDS, Cluster
from pyomo_bilincut.running.processes import Failure, Pool, describe
from pyomo_bilincut.solving.concurrent.dispatcher import Dispatcher
from pyomo_bilincut.solving.concurrent.tree_worker import warm_up

# A seat is given up when so many of its workers have failed.
MOST_FAILURES = 3
LOOK_SECONDS = 0.02


class Workers:
    def __init__(self, options: Options, dispatcher: Dispatcher) -> None:
        """No process starts yet. The caller is one of the `jobs`."""
        self._jobs, self._dispatcher = options.jobs, dispatcher
        call, scheduler = methodcaller("__call__"), options.scheduler
        self._runner: Any = Pool(call) if scheduler is None else Cluster(call, scheduler)
        self._numbers, self._closed = itertools.count(1), threading.Event()
        self._kept: set[Hashable] = set()
        # It guards the dispatcher.
        self.changed = threading.Condition()
        self.failures: list[str] = []

    def start(self, is_due: Callable[[], bool]) -> None:
        """The processes start once they are due."""
        threading.Thread(target=self._fill_seats, args=[is_due], daemon=True).start()

    def _fill_seats(self, is_due: Callable[[], bool]) -> None:
        """Also those of workers that join a cluster later."""
        while not (is_due() or self._closed.wait(LOOK_SECONDS)):
            pass
        while not self._closed.is_set():
            for seat in getattr(self._runner, "seats", range(1, self._jobs)):
                if seat not in self._kept:
                    self._kept.add(seat)
                    threading.Thread(target=self._keep, args=[seat], daemon=True).start()
            self._closed.wait(ASK_SECONDS)

    def _keep(self, seat: Hashable) -> None:
        for _ in range(MOST_FAILURES):
            worker = next(self._numbers)
            try:
                failure = self._carry(worker, seat)
            except Exception as error:  # Or the others would wait for its nodes for ever.
                failure = Failure(describe(error))
            with self.changed:
                if failure is None or self._closed.is_set():
                    return
                self.failures.append(failure.message)
                self._dispatcher.lose(worker)
                self.changed.notify_all()
            if seat not in getattr(self._runner, "seats", [seat]):
                return self._kept.remove(seat)

    def _carry(self, worker: int, seat: Hashable) -> Failure | None:
        status = self._runner.run(warm_up, seat)
        while not isinstance(status, Failure):
            with self.changed:
                if status is not None and not self._closed.is_set():
                    self._dispatcher.record(worker, status)
                    self.changed.notify_all()
                while not (self._closed.is_set() or (task := self._dispatcher.task_for(worker))):
                    self.changed.wait()
                if self._closed.is_set():
                    return None
            status = self._runner.run(task, seat)
        return status

    def close(self) -> None:
        with self.changed:
            was_open = not self._closed.is_set()
            self._closed.set()
            self.changed.notify_all()
        if was_open:
            self._runner.close()
