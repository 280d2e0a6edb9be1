"""Run many tasks in worker processes, here or on a Dask cluster.

A crash or a hang costs only its task.
"""

from __future__ import annotations

import logging
import math
import multiprocessing
import os
import queue
import signal
import threading
import uuid
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, TypeVar

import psutil

from pyomo_bilincut.errors import BilincutError

logger = logging.getLogger("pyomo_bilincut")

Task = TypeVar("Task")
Value = TypeVar("Value")
WarmUp = Callable[[], object] | None

# How often a quiet cluster is asked whether it has workers.
_ASK_SECONDS = 1.0
# The operating system's wait takes no more than some weeks.
_LONGEST_WAIT = 86_400.0
# In a worker process, its end of the pipe.
_to_pool: Any = None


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
    """In a task of `run_all`, fail the task if the block takes longer. Elsewhere, do nothing.

    The pool keeps the time, since a solver that hangs may let no thread of its process run.
    """
    if _to_pool is None or seconds is None:
        yield
        return
    _to_pool.send(_Deadline(seconds))
    try:
        yield
    finally:
        _to_pool.send(_Deadline())


def describe(error: BaseException) -> str:
    text = " ".join(str(error).splitlines())
    return text if isinstance(error, BilincutError) else f"{type(error).__name__}: {text}"


def run_all(
    function: Callable[[Task], Value],
    tasks: Sequence[Task],
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    warm_up: WarmUp = None,
) -> Generator[tuple[Task, Value | Failure], None, None]:
    """Yield each task with its outcome, as they finish. Closing the generator stops the rest.

    Each process calls `warm_up` before its first task, and what it prints is discarded. Both
    functions must be picklable; with the Dask `scheduler`, the cluster must be able to import them.
    """
    if not tasks:
        return
    if scheduler is not None:
        yield from _on_dask(function, tasks, scheduler, warm_up)
        return
    pool = _Pool(function, warm_up)
    with ThreadPoolExecutor(jobs) as threads:
        try:
            futures = {threads.submit(pool.run, task): task for task in tasks}
            for future in as_completed(futures):
                yield futures[future], future.result()
        finally:
            pool.close()


class _Pool:
    """One warm process for each thread that calls `run`, replaced when it dies.

    The standard library's pools fail every pending task when one process dies, or hang.
    """

    def __init__(self, function: Callable[[Any], Any], warm_up: WarmUp) -> None:
        self._work = function, warm_up
        self._lock = threading.Lock()
        self._workers: dict[int, tuple[Any, Any]] = {}
        self._closed = False

    def run(self, task: Any) -> Any:
        thread = threading.get_ident()
        with self._lock:
            if self._closed:
                return Failure("the run was stopped")
            if thread not in self._workers or not self._workers[thread][0].is_alive():
                self._workers[thread] = self._start()
            process, connection = self._workers[thread]
        try:
            connection.send(task)
            message: Any = _Deadline()
            while isinstance(message, _Deadline):
                if not _answers(connection, message.seconds):
                    with self._lock:
                        _end(process)
                    return Failure(f"the solver hung, and was ended after {message.seconds:.0f} s")
                message = connection.recv()
            return message
        except (EOFError, OSError):
            with self._lock:
                # A moment to finish dying, so that the exit code is its own.
                process.join(1)
                _end(process)
            code = process.exitcode
            cause = signal.strsignal(-code) if code < 0 else f"exit code {code}"
            return Failure(f"the worker process died ({cause})")

    def _start(self) -> tuple[Any, Any]:
        # A fork would copy the solvers' threads in whatever state they are.
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe()
        process = context.Process(target=_serve, args=(theirs, *self._work), daemon=True)
        process.start()
        theirs.close()
        return process, ours

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for process, _ in self._workers.values():
                _end(process)


def _answers(connection: Any, seconds: float) -> bool:
    while seconds > _LONGEST_WAIT:
        if connection.poll(_LONGEST_WAIT):
            return True
        seconds -= _LONGEST_WAIT
    return bool(connection.poll(seconds))


def _end(process: Any) -> None:
    if process.is_alive():
        solvers = _descendants(process.pid)
        process.kill()
        _kill(solvers)
    process.join()


def _descendants(pid: int) -> list[Any]:
    """Pyomo runs many solvers as programs of their own, which would outlive the worker."""
    try:
        return list(psutil.Process(pid).children(recursive=True))
    except psutil.Error:
        return []


def _kill(processes: Sequence[Any]) -> None:
    for process in processes:
        with suppress(psutil.Error):
            process.kill()


def _serve(connection: Any, function: Callable[[Any], Any], warm_up: WarmUp) -> None:
    global _to_pool
    _to_pool = connection
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for descriptor in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    # Whatever fails here fails again in the task, which reports it.
    with suppress(Exception):
        if warm_up is not None:
            warm_up()
    while True:
        task = connection.recv()
        try:
            connection.send(function(task))
        except BaseException as error:
            connection.send(Failure(describe(error)))


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        _kill(_descendants(os.getpid()))
        os._exit(1)


def _on_dask(
    function: Callable[[Any], Any], tasks: Sequence[Any], address: str, warm_up: WarmUp
) -> Generator[tuple[Any, Any], None, None]:
    try:
        import distributed
    except ImportError:
        raise BilincutError("A scheduler needs Dask: pip install 'dask[distributed]'") from None
    if not address.strip():
        raise BilincutError("The scheduler's address is empty; give one such as tcp://HOST:8786.")
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise BilincutError(f"No Dask scheduler answers at {address}: {error}") from None
    study = uuid.uuid4().hex
    futures = {}
    try:
        for task in tasks:
            future = client.submit(_on_dask_worker, study, function, warm_up, task, pure=False)
            futures[future] = task
        for future in _as_completed(list(futures), client, address):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = Failure(describe(error))
            yield futures[future], outcome
    finally:
        # Dask cannot stop a task that has begun, but its process can be ended.
        with suppress(Exception):
            client.cancel(list(futures))
            client.run(_end_study, study, on_error="ignore")
        client.close()


def _as_completed(futures: Sequence[Any], client: Any, address: str) -> Iterator[Any]:
    """A cluster with no workers is waited for, as a batch queue may yet start some."""
    done: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for future in futures:
        future.add_done_callback(done.put)
    remaining, had_workers = len(futures), True
    while remaining:
        try:
            finished = done.get(timeout=_ASK_SECONDS)
        except queue.Empty:
            # If the scheduler is gone, Dask soon fails the futures, which says so.
            with suppress(Exception):
                has_workers = bool(client.nthreads())
                if had_workers and not has_workers:
                    logger.warning(
                        "The Dask cluster at %s has no workers, so the runs wait. "
                        "Start one with `dask worker %s`, or stop with Ctrl-C.",
                        address,
                        address,
                    )
                had_workers = has_workers
        else:
            remaining -= 1
            yield finished


# On a Dask worker, the processes of each study. Solving in the worker itself would let one crash
# take its other threads' tasks along, and Dask would then try it on further workers.
_POOLS: dict[str, _Pool] = {}


def _on_dask_worker(study: str, function: Callable[[Any], Any], warm_up: WarmUp, task: Any) -> Any:
    # Dask's workers are daemons, which may have no children. Ours end with their parent anyway.
    multiprocessing.current_process().daemon = False
    return _POOLS.setdefault(study, _Pool(function, warm_up)).run(task)


def _end_study(study: str) -> None:
    # The closed pool stays, to turn away a task that is just starting.
    if pool := _POOLS.get(study):
        pool.close()
