"""Warm worker processes, each replaced when it dies or hangs.

The standard library's pools run the user's script again unless it has a guard. Those and loky's
fail every pending task when one process dies, and import from the working folder as they start.
"""

from __future__ import annotations

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import cloudpickle
import psutil

from pyomo_bilincut.errors import BilincutError

WarmUp = Callable[[], object] | None

# On a cluster, nothing else ends the process of a caller that was killed.
IDLE_SECONDS = 600.0
# How often a worker looks whether its pool is still there.
LOOK_SECONDS = 0.2
# The path comes first, since Python puts the working folder on it.
_START = f"""\
import sys
sys.path[:] = sys.argv[2:]
import os, signal
signal.signal(signal.SIGINT, signal.SIG_IGN)
answers = os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)
from {__name__} import _serve
_serve(answers)
"""
# In a worker process, the pipe for its answers and deadlines.
_to_pool: IO[bytes] | None = None


@dataclass(frozen=True)
class Failure:
    """The task raised an error, or its process died or hung."""

    message: str


@contextmanager
def watched(seconds: float | None) -> Iterator[None]:
    """In a worker's task, fail the task if the block takes longer. Elsewhere, do nothing.

    The pool keeps the time, since a solver that hangs may let no thread of its process run.
    """
    _send(_to_pool, seconds)
    try:
        yield
    finally:
        _send(_to_pool, None)


def describe(error: BaseException) -> str:
    text = " ".join(str(error).splitlines())
    return text if isinstance(error, BilincutError) else f"{type(error).__name__}: {text}"


class Pool:
    """One process for each seat, which keeps its state from task to task."""

    def __init__(self, function: Callable[[Any], Any], warm_up: WarmUp = None) -> None:
        self._work = cloudpickle.dumps((function, warm_up))
        self._lock = threading.Lock()
        self._processes: dict[Hashable, _Process] = {}
        self._closed = False

    def run(self, task: Any, seat: Hashable = None) -> Any:
        """The function's value, or a `Failure`. By default each calling thread has its own seat."""
        seat = threading.current_thread() if seat is None else seat
        with self._lock:
            if self._closed:
                return Failure("the run was stopped")
            if (process := self._processes.get(seat)) is None or process.has_ended:
                process = self._processes[seat] = _Process(self._work)
        return process.answer(task)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for process in self._processes.values():
                process.end()


class _Process:
    def __init__(self, work: bytes) -> None:
        pipe, nowhere = subprocess.PIPE, subprocess.DEVNULL
        safe_path = ["-P"] * (sys.version_info >= (3, 11))
        command = [sys.executable, *safe_path, "-c", _START, str(os.getpid()), *_path()]
        self._child: Any = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=nowhere)
        self._timer, self._is_overdue = threading.Timer(0, bool), False
        _send(self._child.stdin, work)

    @property
    def has_ended(self) -> bool:
        return self._child.poll() is not None

    def answer(self, task: Any) -> Any:
        _send(self._child.stdin, cloudpickle.dumps(task))
        message = None
        while not isinstance(message, bytes):
            self._end_after(seconds := message)
            try:
                message = pickle.load(self._child.stdout)
            except (EOFError, pickle.UnpicklingError):
                return self._death(seconds)
        self._end_after(IDLE_SECONDS)
        return pickle.loads(message)

    def _end_after(self, seconds: float | None) -> None:
        self._timer.cancel()
        if seconds is not None and seconds < threading.TIMEOUT_MAX:
            self._timer = threading.Timer(seconds, self.end, kwargs={"is_overdue": True})
            self._timer.name, self._timer.daemon = "bilincut", True
            self._timer.start()

    def _death(self, seconds: float | None) -> Failure:
        # A moment to finish dying, so that the exit code is its own.
        with suppress(subprocess.TimeoutExpired):
            self._child.wait(1)
        code = self.end()
        if self._is_overdue and seconds is not None:
            return Failure(f"the solver hung, and was ended after {seconds:.0f} s")
        cause = signal.strsignal(-code) if code < 0 else f"exit code {code}"
        return Failure(f"the worker process died ({cause})")

    def end(self, is_overdue: bool = False) -> int:
        self._timer.cancel()
        self._is_overdue |= is_overdue
        if not self.has_ended:
            _kill(self._child.pid)
        with suppress(OSError):
            self._child.stdin.close()
        return self._child.wait()


def _path() -> list[str]:
    """The caller's. It may have changed folders since its imports, so relative entries go last."""
    entries = [entry for entry in sys.path if isinstance(entry, str)]
    absolute, home = list(filter(os.path.isabs, entries)), str(Path(__file__).parents[2])
    return [home] * (home not in absolute) + absolute + [e for e in entries if e not in absolute]


def _send(pipe: IO[bytes] | None, message: bytes | float | None) -> None:
    """A pickled task or answer, or else a worker's seconds until it counts as hung."""
    if pipe is not None:
        with suppress(OSError, ValueError):  # A death shows when the answer is read.
            pickle.dump(message, pipe)
            pipe.flush()


def _kill(pid: int) -> None:
    """With its descendants, since Pyomo runs many solvers as programs of their own."""
    with suppress(psutil.Error):
        process = psutil.Process(pid)
        family = [process, *process.children(recursive=True)]
        # A worker that outlived its solver's program could still send an answer.
        for each in family[::-1] if pid == os.getpid() else family:
            with suppress(psutil.Error):
                each.kill()


def _end_with(pool: int) -> None:
    with suppress(psutil.Error):
        process = psutil.Process(pool)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(LOOK_SECONDS)
    _kill(os.getpid())


def _serve(answers: IO[bytes]) -> None:
    """A worker's life. Only this thread reads the pipe, and only between tasks.

    On Windows, importing NumPy or SciPy can hang while another thread waits on a piped input.
    """
    global _to_pool
    _to_pool, tasks = answers, os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # A model's script must not read the tasks.
    threading.Thread(target=_end_with, args=[int(sys.argv[1])], daemon=True).start()
    work = pickle.load(tasks)
    with suppress(Exception):  # Whatever fails here fails again in a task, which reports it.
        (pickle.loads(work)[1] or bool)()
    while True:
        task = pickle.load(tasks)
        try:
            answer = pickle.dumps(pickle.loads(work)[0](pickle.loads(task)))
        except BaseException as error:
            answer = pickle.dumps(Failure(describe(error)))
        _send(answers, answer)
