"""What the command shows. Results go to standard output, and all else to standard error."""

from __future__ import annotations

import json
import logging
import math
import os
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout
from typing import Any

from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    SpinnerColumn,
    TextColumn,
    TimeElapsedColumn,
)
from rich.table import Column, Table
from rich.text import Text

from pyomo_bilincut.core.muting import flush_streams
from pyomo_bilincut.solving.progress import Standing, told_to

# A pipe has no width, so no line is folded there.
_PIPE_WIDTH = 100_000
# Solvers give such values as -8e-14 for 0.
_ROUNDING_NOISE = 1e-9
_UNPRINTABLE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


def printable(text: str, encoding: str | None = None) -> str:
    """Names come from files, and must neither steer the terminal nor break its encoding."""
    text = _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)
    encoding = encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def show(text: str) -> None:
    print(printable(text, getattr(sys.stdout, "encoding", None)), flush=True)


def complain(message: str) -> None:
    print(f"bilincut: {printable(' '.join(message.splitlines()))}", file=sys.stderr, flush=True)


def figure(value: float | None, style: str = ".8g") -> str:
    if value is None:
        return "-"
    return format(0.0 if abs(value) < _ROUNDING_NOISE else value, style)


def table(headings: Sequence[str], lines: Iterable[Sequence[str]], text_columns: int = 1) -> str:
    """Cells are plain text, never markup. Columns after the first `text_columns` hold figures."""
    columns = [
        Column(Text(heading), justify="left" if i < text_columns else "right", overflow="fold")
        for i, heading in enumerate(headings)
    ]
    grid = Table(*columns, box=None, pad_edge=False)
    for line in lines:
        grid.add_row(*(Text(printable(cell)) for cell in line))
    on_terminal = sys.stdout.isatty()
    console = Console(width=None if on_terminal else _PIPE_WIDTH, color_system=None)
    with console.capture() as capture:
        console.print(grid)
    return "\n".join(line.rstrip() for line in capture.get().splitlines())


def as_json(data: Any) -> str:
    return json.dumps(_finite(data), indent=2, allow_nan=False)


def _finite(data: Any) -> Any:
    if isinstance(data, dict):
        return {key: _finite(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [_finite(value) for value in data]
    return None if isinstance(data, float) and not math.isfinite(data) else data


class Activity(logging.Handler):
    """The progress line, which shows a solve's standing, or else the cut loop's last round."""

    def __init__(self, progress: Progress, title: str, total: int | None) -> None:
        super().__init__()
        self._progress = progress
        self._task = progress.add_task(printable(title), total=total, detail="")
        self.last_round = ""
        self._standing: Standing | None = None

    def advance(self) -> None:
        self._progress.advance(self._task)

    def follow(self, standing: Standing) -> None:
        # A solver may report at every node.
        if standing != self._standing:
            self._standing = standing
            self._progress.update(self._task, detail=str(standing))

    def say(self, message: str) -> None:
        self._progress.console.print(Text(printable(f"bilincut: {message}")), soft_wrap=True)

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage().removeprefix("bilincut").lstrip(": ")
        # What a solve logs at INFO, the command prints as its result.
        if record.levelno > logging.INFO:
            self.say(message)
        elif message.startswith("round"):
            self.last_round = " ".join(message.split())
            if self._standing is None:
                self._progress.update(self._task, detail=self.last_round)


@contextmanager
def working(title: str, total: int | None = None, animated: bool = True) -> Iterator[Activity]:
    """Show progress on a terminal, and send whatever else prints to standard error."""
    with ExitStack() as stack:
        flush_streams()
        results = os.dup(1)
        stack.callback(os.close, results)
        stack.callback(os.dup2, results, 1)
        stack.callback(flush_streams)
        os.dup2(2, 1)
        stack.enter_context(redirect_stdout(sys.stderr))

        stream = sys.stderr
        if on_terminal := stream.isatty():
            # A descriptor of its own, since the solver adapters mute the usual one.
            stream = stack.enter_context(
                open(os.dup(2), "w", encoding=stream.encoding, errors="replace")
            )
        progress = Progress(
            SpinnerColumn(),
            TextColumn("{task.description}", markup=False),
            *((BarColumn(), MofNCompleteColumn()) if total else ()),
            TimeElapsedColumn(),
            TextColumn("{task.fields[detail]}", markup=False),
            console=Console(file=stream),
            # Seldom, since it shares the interpreter with what is being timed.
            refresh_per_second=4,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        activity = Activity(progress, title, total)
        if on_terminal and animated:
            stack.enter_context(progress)
            stack.enter_context(told_to(activity.follow))

        logger = logging.getLogger("pyomo_bilincut")
        stack.callback(logger.setLevel, logger.level)
        stack.callback(setattr, logger, "propagate", logger.propagate)
        stack.callback(logger.removeHandler, activity)
        logger.setLevel(logging.DEBUG)
        logger.propagate = False
        logger.addHandler(activity)
        yield activity
