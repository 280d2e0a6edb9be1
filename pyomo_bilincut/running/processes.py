"""Warm worker processes, each replaced when it dies or hangs.

The standard library's pools fail every pending task when one process dies, and their processes
run the user's script again unless it has a guard.
"""

from __future__ import annotations

import math
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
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
# The path comes first, since Python puts the working folder on it.
_START = f"""\
import sys
sys.path[:] = sys.argv[1:]
import os, signal
signal.signal(signal.SIGINT, signal.SIG_IGN)
answers = os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)
from {__name__} import _serve
_serve(answers)
"""
# In a worker process, the pipe for its answers.
_to_pool: IO[bytes] | None = None


@dataclass(frozen=True)
class Failure:
    """The task raised an error, or its process died or hung."""

    message: str


@dataclass(frozen=True)
class _Deadline:
    """From a worker: end me unless you hear from me again within these seconds."""

    seconds: float = math.inf


@contextmanager
def watched(seconds: float | None) -> Iterator[None]:
    """In a worker's task, fail the task if the block takes longer. Elsewhere, do nothing.

    The pool keeps the time, since a solver that hangs may let no thread of its process run.
    """
    if _to_pool is None or seconds is None:
        yield
        return
    _send(_to_pool, pickle.dumps(_Deadline(seconds)))
    try:
        yield
    finally:
        _send(_to_pool, pickle.dumps(_Deadline()))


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
            process = self._processes.get(seat)
            messages = [cloudpickle.dumps(task)]
            if process is None or process.has_ended:
                process = self._processes[seat] = _Process()
                messages.insert(0, self._work)
        return process.answer(messages)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for process in self._processes.values():
                process.end()


class _Process:
    def __init__(self) -> None:
        pipe, nowhere = subprocess.PIPE, subprocess.DEVNULL
        command = [sys.executable, *["-P"] * (sys.version_info >= (3, 11)), "-c", _START, *_path()]
        self._child = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=nowhere)
        assert self._child.stdin and self._child.stdout
        self._tasks, self._answers = self._child.stdin, _inbox(self._child.stdout)

    @property
    def has_ended(self) -> bool:
        return self._child.poll() is not None

    def answer(self, messages: list[bytes]) -> Any:
        with suppress(OSError, ValueError):  # Its death shows below.
            for message in messages:
                _send(self._tasks, message)
        answer: Any = _Deadline()
        while isinstance(answer, _Deadline):
            try:
                received = self._answers.get(timeout=min(answer.seconds, threading.TIMEOUT_MAX / 2))
            except queue.Empty:
                self.end()
                return Failure(f"the solver hung, and was ended after {answer.seconds:.0f} s")
            answer = self._death() if received is None else pickle.loads(received)
        return answer

    def _death(self) -> Failure:
        # A moment to finish dying, so that the exit code is its own.
        with suppress(subprocess.TimeoutExpired):
            self._child.wait(1)
        code = self.end()
        cause = signal.strsignal(-code) if code < 0 else f"exit code {code}"
        return Failure(f"the worker process died ({cause})")

    def end(self) -> int:
        if not self.has_ended:
            _kill(_descendants(self._child.pid), self._child)
        code = self._child.wait()
        with suppress(OSError):
            self._tasks.close()
        return code


def _path() -> list[str]:
    """The caller's. It may have changed folders since its imports, so relative entries go last."""
    entries = [entry for entry in sys.path if isinstance(entry, str)]
    absolute, home = list(filter(os.path.isabs, entries)), str(Path(__file__).parents[2])
    return [home] * (home not in absolute) + absolute + [e for e in entries if e not in absolute]


def _send(pipe: IO[bytes], message: bytes) -> None:
    pipe.write(len(message).to_bytes(8, "big") + message)
    pipe.flush()


def _inbox(pipe: IO[bytes], on_end: Callable[[], Any] = bool) -> queue.SimpleQueue[bytes | None]:
    """The messages from a pipe, and None once it has closed."""
    messages: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()

    def listen() -> None:
        with suppress(OSError), pipe:
            while size := int.from_bytes(pipe.read(8), "big"):
                if len(message := pipe.read(size)) == size:
                    messages.put(message)
        messages.put(None)
        on_end()

    threading.Thread(target=listen, daemon=True).start()
    return messages


def _descendants(pid: int) -> list[Any]:
    """Pyomo runs many solvers as programs of their own, which would outlive the worker."""
    try:
        return list(psutil.Process(pid).children(recursive=True))
    except psutil.Error:
        return []


def _kill(solvers: list[Any], *first: Any) -> None:
    for process in (*first, *solvers):
        with suppress(psutil.Error):
            process.kill()


def _leave() -> None:
    _kill(_descendants(os.getpid()))
    os._exit(1)


def _serve(answers: IO[bytes]) -> None:
    global _to_pool
    _to_pool = answers
    # On Windows an import can hang while a thread reads the standard input itself.
    from_pool = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    # Only the pool holds the other end, so the pipe closes when its process ends.
    tasks = _inbox(from_pool, _leave)
    work, function = tasks.get() or b"", None
    while True:
        try:
            task = tasks.get(timeout=IDLE_SECONDS) or b""
        except queue.Empty:
            _leave()
        try:
            if function is None:
                function, warm_up = pickle.loads(work)
                # Whatever fails here fails again in the task, which reports it.
                with suppress(Exception):
                    (warm_up or bool)()
            answer = pickle.dumps(function(pickle.loads(task)))
        except BaseException as error:
            answer = pickle.dumps(Failure(describe(error)))
        _send(answers, answer)
