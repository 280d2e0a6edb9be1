"""How far a running solve has come, for whoever listens, and as one line on a screen."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from importlib import import_module
from itertools import chain, repeat
from typing import Any, NamedTuple

from pyomo_bilincut.core.budget import Stopwatch
from pyomo_bilincut.solving.printing import figure
from pyomo_bilincut.solving.result import relative_gap

# A quicker call shows nothing.
QUIET_SECONDS = 1.0
REFRESH_SECONDS = 0.25
USUAL_COLUMNS = 80


class ShownFigures(NamedTuple):
    """In the objective's own sense. A running search's figures are not checked yet."""

    bound: float | None = None
    objective: float | None = None

    def __str__(self) -> str:
        gap = figure(relative_gap(self.objective, self.bound), ".2%")
        return f"bound {figure(self.bound)}, solution {figure(self.objective)}, gap {gap}"


@dataclass
class StatusLine:
    """What a line on the screen says before its seconds, and after them."""

    title: str
    detail: object = ""
    draw: Callable[[str], Any] = bool

    def follow(self, standing: ShownFigures) -> None:
        self.detail = standing


# Solves tell it their standing, maybe from a solver's thread.
_listener: ContextVar[Callable[[ShownFigures], None] | None] = ContextVar("listener", default=None)
listener = _listener.get


@contextmanager
def status_line(title: str, wanted: bool = True) -> Iterator[StatusLine]:
    """Show a line on a terminal or in a notebook, unless one is shown already.

    A thread keeps the seconds going, since a solver may say nothing for long.
    """
    line, clock, is_over = StatusLine(title), Stopwatch(), threading.Event()

    def refresh() -> None:
        if not is_over.wait(QUIET_SECONDS):
            while not is_over.is_set():
                line.draw(f"{line.title} {clock.seconds:.0f} s: {line.detail or 'starting'}")
                is_over.wait(REFRESH_SECONDS)
            line.draw("")

    # Solves in several threads would fight over the line.
    is_free = listener() is None and threading.current_thread() is threading.main_thread()
    with ExitStack() as stack:
        if wanted and is_free and (draw := _in_notebook() or _on_terminal(stack)):
            line.draw, thread = draw, threading.Thread(target=refresh, name="bilincut", daemon=True)
            thread.start()
            stack.callback(thread.join)
            stack.callback(is_over.set)
            stack.callback(_listener.reset, _listener.set(line.follow))
        yield line


def _on_terminal(stack: ExitStack) -> Callable[[str], None] | None:
    def draw(text: str) -> None:
        with suppress(OSError):  # The terminal may have closed.
            # A line that wraps cannot be drawn over.
            width = (os.get_terminal_size(descriptor).columns or USUAL_COLUMNS) - 1
            os.write(descriptor, f"\r{text:<{width}.{width}}\r".encode())

    with suppress(AttributeError, OSError, ValueError):
        if sys.stderr.isatty() and os.environ.get("TERM") != "dumb":
            # A descriptor of its own, since the solver adapters mute the usual one.
            stack.callback(os.close, descriptor := os.dup(sys.stderr.fileno()))
            return draw
    return None


def _in_notebook() -> Callable[[str], None] | None:
    ipython = sys.modules.get("IPython")
    if ipython is None or not hasattr(ipython.get_ipython(), "kernel"):
        return None
    handle = import_module("IPython.display").DisplayHandle()
    ways = chain([handle.display], repeat(handle.update))
    return lambda text: next(ways)({"text/plain": text}, raw=True)
