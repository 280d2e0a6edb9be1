"""Let Ctrl-C stop a compiled solver.

The solvers' own handlers will not do: SCIP's loses a press that comes during a heuristic, and
Gurobi's prints a line. So the solver runs on a second thread, and Python's handler stays.
"""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from typing import Any

# How often the solver is asked again to stop. Windows also delivers Ctrl-C only on waking.
WAKE_SECONDS = 0.02


def run_until_interrupted(
    work: Callable[[], None], stop: Callable[[], None], *, on_new_thread: bool = False
) -> bool:
    """Call `work`, which releases the GIL, and on Ctrl-C `stop`. Returns whether that came."""
    if on_new_thread:
        with ThreadPoolExecutor(1, "bilincut") as worker:
            return _was_interrupted(worker.submit(work), stop)
    if not _is_main_thread():
        work()  # Signals reach only the main thread.
        return False
    return _was_interrupted(_worker(os.getpid()).submit(work), stop)


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def _was_interrupted(running: Future[None], stop: Callable[[], None]) -> bool:
    cause: BaseException | None = None
    while not running.done():
        try:
            if cause is not None:
                stop()
            _keep_pythons_handler()
            wait([running], WAKE_SECONDS)
        except BaseException as error:  # Whatever a signal handler raises, the solver must end.
            cause = cause or error
    if cause is None:
        running.result()
    elif not isinstance(cause, KeyboardInterrupt):
        raise cause
    return cause is not None


def _keep_pythons_handler() -> None:
    """Xpress takes it away as it starts, and a press is then lost or ends the process."""
    if _is_main_thread() and callable(handler := signal.getsignal(signal.SIGINT)):
        signal.signal(signal.SIGINT, handler)


@contextmanager
def noting_ctrl_c(*, raises: bool = True) -> Iterator[list[KeyboardInterrupt]]:
    """A list of the presses so far, those that a solver or its interface swallows included."""
    presses: list[KeyboardInterrupt] = []
    earlier = signal.getsignal(signal.SIGINT)
    if not _is_main_thread() or not callable(earlier):
        yield presses
        return

    def note(number: int, frame: Any) -> None:
        try:
            earlier(number, frame)
        except KeyboardInterrupt as press:
            presses.append(press)
            if raises:
                raise

    signal.signal(signal.SIGINT, note)
    try:
        yield presses
    finally:
        signal.signal(signal.SIGINT, earlier)


@cache
def _worker(process: int) -> ThreadPoolExecutor:
    """One for good, as SCIP's derivative code counts the threads it meets. A fork needs its own."""
    return ThreadPoolExecutor(1, f"bilincut-{process}")
