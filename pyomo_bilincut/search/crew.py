"""Threads that work on nodes side by side, each with a loop and an LP of its own."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from queue import SimpleQueue
from typing import TypeVar

from pyomo_bilincut.search.loop import CutLoop

T = TypeVar("T")
R = TypeVar("R")

# Only the kernels and HiGHS run beside Python, so further threads would wait for its lock.
MOST_THREADS = 4


class Crew:
    """Of one, it is the given loop in the caller's thread."""

    def __init__(self, loop: CutLoop, size: int) -> None:
        self.size, self._loop = min(size, MOST_THREADS), loop
        self._threads = ThreadPoolExecutor(self.size) if size > 1 else None
        self._idle: SimpleQueue[CutLoop] = SimpleQueue()
        for _ in range(self.size if self._threads else 0):
            self._idle.put(loop.twin())

    def __enter__(self) -> Crew:
        return self

    def __exit__(self, *_: object) -> None:
        if self._threads:
            self._threads.shutdown(cancel_futures=True)

    def map(self, work: Callable[[CutLoop, T], R], tasks: Sequence[T]) -> list[R]:
        def on_an_idle_loop(task: T) -> R:
            loop = self._idle.get()
            try:
                return work(loop, task)
            finally:
                self._idle.put(loop)

        if self._threads is None:
            return [work(self._loop, task) for task in tasks]
        results = list(self._threads.map(on_an_idle_loop, tasks))
        loops, budget = [self._idle.get() for _ in range(self.size)], self._loop.budget
        budget.settle(*(loop.budget for loop in loops))
        for loop in loops:
            loop.budget = budget.apart(budget.work_left)
            self._idle.put(loop)
        return results
