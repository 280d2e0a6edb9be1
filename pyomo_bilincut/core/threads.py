"""Work on other threads. An executor would refuse it once the main thread has ended."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from typing import Any, TypeVar

T = TypeVar("T")


def settle(future: Future[T], work: Callable[[], T]) -> None:
    try:
        future.set_result(work())
    except BaseException as error:
        future.set_exception(error)


def side_by_side(jobs: Sequence[Callable[[], T]], stop: Callable[[], Any] = bool) -> list[T]:
    """Each job's result. On Ctrl-C, `stop` should make them end soon: none is left running."""
    futures: list[Future[T]] = []
    try:
        for job in jobs:
            future: Future[T] = Future()
            threading.Thread(target=settle, args=(future, job), name="bilincut").start()
            futures.append(future)
        return [future.result() for future in futures]
    finally:
        stop()
        wait(futures)
