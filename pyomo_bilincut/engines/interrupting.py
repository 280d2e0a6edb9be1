"""Let Ctrl-C stop a compiled solver.

The solvers' own handlers will not do: SCIP's loses a press that comes during a heuristic, and
Gurobi's prints a line. So the solver runs on a second thread, and Python's handler stays.
"""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from pyomo_bilincut.engines.threads import SolverThread

# How often the solver is asked again to stop. Windows also delivers Ctrl-C only on waking.
WAKE_SECONDS = 0.02


def run_until_interrupted(
    thread: SolverThread, work: Callable[[], None], stop: Callable[[], None]
) -> None:
    """Call `work`, which releases the GIL, on the thread, and on Ctrl-C `stop`."""
    done = threading.Event()
    running = thread.submit(work)
    running.add_done_callback(lambda _: done.set())
    thread.release()
    if not wait_until(done.wait, stop):
        running.result()


def wait_until(
    is_over: Callable[[float], bool],
    stop: Callable[[], None],
    meanwhile: Callable[[], Any] = bool,
) -> bool:
    """Wait for `is_over`, and on Ctrl-C call `stop`. Returns whether Ctrl-C came."""
    cause: BaseException | None = None
    while True:
        try:
            if cause is not None:
                stop()
            first, meanwhile = meanwhile, bool
            first()
            _keep_pythons_handler()
            if is_over(WAKE_SECONDS):
                break
        except BaseException as error:  # Whatever a signal handler raises, the solver must end.
            cause = cause or error
    if cause is not None and not isinstance(cause, KeyboardInterrupt):
        raise cause
    return cause is not None


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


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
