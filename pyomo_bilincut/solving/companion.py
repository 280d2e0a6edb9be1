"""The plain solver on a thread of its own, beside our search: the user is never worse off."""

from __future__ import annotations

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING

from pyomo_bilincut.engines.interrupting import WAKE_SECONDS
from pyomo_bilincut.engines.protocol import Claim, Watcher

if TYPE_CHECKING:
    from pyomo_bilincut.engines.scip import ScipBackend


class Companion:
    """It is never paused. Points pass both ways between its nodes."""

    def __init__(
        self, backend: ScipBackend, seconds: float, watch: Watcher, on_answer: Callable[[], None]
    ) -> None:
        self.backend = backend
        self._running = _worker(os.getpid()).submit(backend.run, seconds, watch)
        self._running.add_done_callback(lambda _: on_answer() if self.has_answer else None)

    @property
    def has_answer(self) -> bool:
        """Whether it has ended, and not for an error."""
        running = self._running
        return running.done() and not running.exception() and running.result().status != "error"

    def wait(self, seconds: float) -> None:
        wait([self._running], seconds)

    def finish(self) -> Claim:
        while not self._running.done():
            with suppress(KeyboardInterrupt):  # SCIP must have ended before its memory is freed.
                self.backend.pause()
                self.wait(WAKE_SECONDS)
        return self._running.result()


@cache
def _worker(process: int) -> ThreadPoolExecutor:
    """One for good, as SCIP's derivative code counts the threads it meets. A fork needs its own."""
    return ThreadPoolExecutor(1, f"bilincut-plain-{process}")
