"""Run many tasks in worker processes, here or on a Dask cluster. A crash costs only its task."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
import uuid
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar

from pyomo_bilincut.errors import BilincutError

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")
WarmUp = Callable[[], object] | None


@dataclass(frozen=True)
class Failure:
    """The task raised an error, or its process died."""

    message: str


def describe(error: BaseException) -> str:
    text = " ".join(str(error).splitlines())
    return text if isinstance(error, BilincutError) else f"{type(error).__name__}: {text}"


def run_all(
    function: Callable[[Task], Outcome],
    tasks: Sequence[Task],
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    warm_up: WarmUp = None,
) -> Generator[tuple[Task, Outcome | Failure], None, None]:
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
            return connection.recv()
        except (EOFError, OSError):
            with self._lock:
                # A moment to finish dying, so that the exit code is its own.
                process.join(1)
                process.kill()
                process.join()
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
                process.kill()
                process.join()


def _serve(connection: Any, function: Callable[[Any], Any], warm_up: WarmUp) -> None:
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
        for future in distributed.as_completed(futures, loop=client.loop):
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
