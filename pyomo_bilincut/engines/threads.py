"""The threads that compiled solvers run on.

A solver runs off the caller's thread, so that Ctrl-C reaches Python. SCIP's derivative code has
64 slots, and gives one for good to each thread that it meets: the next ends the process. So SCIP's
threads are kept and used again, and callers wait when all may be taken.
"""

from __future__ import annotations

import atexit
import os
import threading
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future, wait
from queue import SimpleQueue
from typing import Any

from pyomo_bilincut.core.threads import settle

# A solve holds at most three at once. Some slots are left for the user's own calls of SCIP.
MOST_SCIP_CALLERS = 18

_Job = tuple["Future[Any]", Callable[[], Any]]


class SolverThread:
    """A thread that does jobs in order. Unlike an executor's, it outlives the main thread."""

    def __init__(self) -> None:
        self._jobs: SimpleQueue[_Job | None] = SimpleQueue()
        threading.Thread(target=self._serve, name="bilincut", daemon=True).start()

    def submit(self, work: Callable[[], Any]) -> Future[Any]:
        future: Future[Any] = Future()
        self._jobs.put((future, work))
        return future

    def release(self) -> None:
        """The thread ends after the jobs that it has."""
        self._jobs.put(None)

    def _serve(self) -> None:
        while job := self._jobs.get():
            settle(*job)
            del job  # Or an idle thread would keep a solver's memory.


class _ScipThread(SolverThread):
    caller: int

    def release(self) -> None:
        self.submit(lambda: _scip_threads.take_back(self))


class _Pool:
    """SCIP's threads, which callers borrow."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._idle: list[_ScipThread] = []
        self._held: Counter[int] = Counter()

    def lend(self, seconds: float) -> SolverThread | None:
        """A caller that holds one never waits for another, so none waits for ever."""
        caller = threading.get_ident()
        with self._changed:
            if not self._changed.wait_for(
                lambda: caller in self._held or len(self._held) < MOST_SCIP_CALLERS,
                min(seconds, threading.TIMEOUT_MAX),
            ):
                return None
            thread = self._idle.pop() if self._idle else _ScipThread()
            thread.caller = caller
            self._held[caller] += 1
        return thread

    def take_back(self, thread: _ScipThread) -> None:
        with self._changed:
            self._idle.append(thread)
            self._held -= Counter([thread.caller])
            self._changed.notify_all()


_scip_threads = _Pool()
_unfinished: set[Future[Any]] = set()


def scip_thread(seconds: float) -> SolverThread | None:
    """One of SCIP's threads, or None if all stay taken for that long."""
    return _scip_threads.lend(seconds)


def finish_before_exit(job: Future[Any]) -> None:
    """Wait for `job` at exit: no solver may be running when its library is unloaded."""
    _unfinished.add(job)
    job.add_done_callback(_unfinished.discard)


def _forget_threads() -> None:
    global _scip_threads
    _scip_threads = _Pool()
    _unfinished.clear()


atexit.register(lambda: wait(list(_unfinished)))
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_threads)
