"""How far a running solve has come, for whoever listens, and as one line on a terminal."""

from __future__ import annotations

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import NamedTuple

from pyomo_bilincut.solving.result import relative_gap

# A quicker call shows nothing.
QUIET_SECONDS = 1.0
REFRESH_SECONDS = 0.25
USUAL_COLUMNS = 80


class Standing(NamedTuple):
    """In the objective's own sense. A running search's figures are not checked yet."""

    bound: float | None = None
    objective: float | None = None

    def __str__(self) -> str:
        bound, point = ("-" if value is None else f"{value:.8g}" for value in self)
        gap = relative_gap(self.objective, self.bound)
        return f"bound {bound}, point {point}, gap {'-' if gap is None else f'{gap:.2%}'}"


Listener = Callable[[Standing], None]
_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def listener() -> Listener | None:
    return _listener.get()


@contextmanager
def told_to(wanted: Listener) -> Iterator[None]:
    """Solves that begin within tell their standing to `wanted`, maybe from a solver's thread."""
    token = _listener.set(wanted)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def on_terminal(wanted: bool = True) -> Iterator[None]:
    """Show the line on standard error, if that is a terminal and nobody else listens."""
    # Solves in several threads would fight over the line.
    is_free = listener() is None and threading.current_thread() is threading.main_thread()
    descriptor = _terminal() if wanted and is_free else None
    if descriptor is None:
        yield
        return
    line = _Line(descriptor)
    try:
        with told_to(line.update):
            yield
    finally:
        line.close()


def _terminal() -> int | None:
    """A descriptor of its own, since the solver adapters mute the usual one."""
    with suppress(AttributeError, OSError, ValueError):
        if sys.stderr.isatty() and os.environ.get("TERM") != "dumb":
            return os.dup(sys.stderr.fileno())
    return None


class _Line:
    """A thread keeps the seconds going where a solver says nothing for long."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor, self._standing, self._width = descriptor, Standing(), 0
        self._started = time.perf_counter()
        self._is_over = threading.Event()
        self._thread = threading.Thread(target=self._refresh, daemon=True)
        self._thread.start()

    def update(self, standing: Standing) -> None:
        self._standing = standing

    def _refresh(self) -> None:
        pause = QUIET_SECONDS
        while not self._is_over.wait(pause):
            self._draw(f"bilincut {time.perf_counter() - self._started:.0f} s: {self._standing}")
            pause = REFRESH_SECONDS

    def _draw(self, text: str) -> None:
        with suppress(OSError):  # The terminal may have closed.
            # A line that wraps cannot be drawn over.
            columns = os.get_terminal_size(self._descriptor).columns or USUAL_COLUMNS
            shown = text.ljust(self._width)[: columns - 1]
            os.write(self._descriptor, f"\r{shown}\r".encode())
            self._width = len(text)

    def close(self) -> None:
        self._is_over.set()
        self._thread.join()
        if self._width:
            self._draw("")
        os.close(self._descriptor)
