"""How far a running solve has come, for whoever listens, and as one line on a screen."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from importlib import import_module
from typing import Any, NamedTuple

from pyomo_bilincut.core.budget import Stopwatch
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
        return f"bound {bound}, solution {point}, gap {'-' if gap is None else f'{gap:.2%}'}"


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
    """Show the line on a terminal or in a notebook, if nobody else listens."""
    # Solves in several threads would fight over the line.
    is_free = listener() is None and threading.current_thread() is threading.main_thread()
    screen = (_Notebook.open() or _Terminal.open()) if wanted and is_free else None
    if screen is None:
        yield
        return
    line = _Line(screen)
    try:
        with told_to(line.update):
            yield
    finally:
        line.close()


class _Terminal:
    def __init__(self, descriptor: int) -> None:
        self._descriptor, self._width = descriptor, 0

    @classmethod
    def open(cls) -> _Terminal | None:
        """With a descriptor of its own, since the solver adapters mute the usual one."""
        with suppress(AttributeError, OSError, ValueError):
            if sys.stderr.isatty() and os.environ.get("TERM") != "dumb":
                return cls(os.dup(sys.stderr.fileno()))
        return None

    def draw(self, text: str) -> None:
        with suppress(OSError):  # The terminal may have closed.
            # A line that wraps cannot be drawn over.
            columns = os.get_terminal_size(self._descriptor).columns or USUAL_COLUMNS
            shown = text.ljust(self._width)[: columns - 1]
            os.write(self._descriptor, f"\r{shown}\r".encode())
            self._width = len(text)

    def close(self) -> None:
        if self._width:
            self.draw("")
        os.close(self._descriptor)


class _Notebook:
    def __init__(self, display: Any) -> None:
        self._display, self._is_shown = display.DisplayHandle(), False

    @classmethod
    def open(cls) -> _Notebook | None:
        shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
        return cls(import_module("IPython.display")) if hasattr(shell, "kernel") else None

    def draw(self, text: str) -> None:
        show = self._display.update if self._is_shown else self._display.display
        show({"text/plain": text}, raw=True)
        self._is_shown = True

    def close(self) -> None:
        if self._is_shown:
            self.draw("")


class _Line:
    """A thread keeps the seconds going where a solver says nothing for long."""

    def __init__(self, screen: _Terminal | _Notebook) -> None:
        self._screen, self._standing, self._clock = screen, Standing(), Stopwatch()
        self._is_over = threading.Event()
        self._thread = threading.Thread(target=self._refresh, name="bilincut", daemon=True)
        self._thread.start()

    def update(self, standing: Standing) -> None:
        self._standing = standing

    def _refresh(self) -> None:
        pause = QUIET_SECONDS
        while not self._is_over.wait(pause):
            self._screen.draw(f"bilincut {self._clock.seconds:.0f} s: {self._standing}")
            pause = REFRESH_SECONDS

    def close(self) -> None:
        self._is_over.set()
        self._thread.join()
        self._screen.close()
