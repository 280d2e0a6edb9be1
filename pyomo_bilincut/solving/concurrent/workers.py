"""The workers in other processes. A thread for each carries orders there and accounts back."""

from __future__ import annotations

import itertools
import threading
from collections.abc import Callable, Hashable
from typing import Any

from pyomo_bilincut.running.cluster import ASK_SECONDS, Cluster
from pyomo_bilincut.running.processes import Failure, Pool, describe
from pyomo_bilincut.solving.concurrent.board import Board
from pyomo_bilincut.solving.concurrent.remote import Task, serve

# A seat is given up when so many of its workers have failed.
MOST_FAILURES = 3
LOOK_SECONDS = 0.05


class Workers:
    def __init__(self, jobs: int, scheduler: Any) -> None:
        """No process starts yet. The caller is one of the `jobs`."""
        self._jobs = jobs
        self._runner: Any = Pool(serve) if scheduler is None else Cluster(serve, scheduler)
        self._numbers, self._closed = itertools.count(1), threading.Event()
        self._threads: dict[Hashable, threading.Thread] = {}
        self._changed = threading.Condition()
        self.failures: list[str] = []

    def start(
        self, board: Board, changed: threading.Condition, setup: bytes, is_due: Callable[[], bool]
    ) -> None:
        """`changed` guards the board. The processes start once they are due."""
        self._board, self._changed, self._setup = board, changed, setup
        threading.Thread(target=self._fill_seats, args=[is_due], daemon=True).start()

    def _fill_seats(self, is_due: Callable[[], bool]) -> None:
        """Also those of workers that join a cluster later."""
        while not (is_due() or self._closed.wait(LOOK_SECONDS)):
            pass
        while not self._closed.is_set():
            for seat in getattr(self._runner, "seats", range(1, self._jobs)):
                if seat not in self._threads:
                    self._threads[seat] = threading.Thread(target=self._keep, args=[seat])
                    self._threads[seat].daemon = True
                    self._threads[seat].start()
            self._closed.wait(ASK_SECONDS)

    def _keep(self, seat: Hashable) -> None:
        for _ in range(MOST_FAILURES):
            worker = next(self._numbers)
            try:
                failure = self._carry(worker, seat)
            except Exception as error:  # Or the others would wait for its part for ever.
                failure = Failure(describe(error))
            with self._changed:
                if failure is None or self._closed.is_set():
                    return
                self.failures.append(failure.message)
                self._board.lose(worker)
                self._changed.notify_all()
            if seat not in getattr(self._runner, "seats", [seat]):
                del self._threads[seat]
                return

    def _carry(self, worker: int, seat: Hashable) -> Failure | None:
        setup: bytes | None = self._setup
        while True:
            with self._changed:
                while not self._closed.is_set() and not (order := self._board.order_for(worker)):
                    self._changed.wait()
                if self._closed.is_set():
                    return None
            assert order is not None
            account, setup = self._runner.run(Task(worker, order, setup), seat), None
            if isinstance(account, Failure):
                return account
            with self._changed:
                if not self._closed.is_set():
                    self._board.record(worker, account)
                    self._changed.notify_all()

    def close(self) -> None:
        with self._changed:
            was_open = not self._closed.is_set()
            self._closed.set()
            self._changed.notify_all()
        if was_open:
            self._runner.close()
