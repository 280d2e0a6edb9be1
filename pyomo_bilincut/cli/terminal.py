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
from typing import Any, NamedTuple

from pyomo_bilincut.cli.arguments import Exit
from pyomo_bilincut.core.muting import flush_streams
from pyomo_bilincut.solving.progress import ShownFigures, StatusLine, status_line

_UNPRINTABLE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


class Answer(NamedTuple):
    """What a command has to say about a file, as JSON values and as text."""

    data: dict[str, Any]
    text: str
    code: Exit = Exit.DONE


def printable(text: str, encoding: str | None = None) -> str:
    """Names come from files, and must neither steer the terminal nor break its encoding."""
    text = _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)
    encoding = encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def show(text: str) -> None:
    print(printable(text, getattr(sys.stdout, "encoding", None)), flush=True)


def complain(message: str) -> None:
    print(f"bilincut: {printable(' '.join(message.splitlines()))}", file=sys.stderr, flush=True)


def table(headings: Sequence[str], lines: Iterable[Sequence[str]], text_columns: int = 1) -> str:
    """Columns after the first `text_columns` hold figures."""
    columns = []
    for number, cells in enumerate(zip(headings, *lines, strict=True)):
        align = str.ljust if number < text_columns else str.rjust
        width = max(map(len, cells))
        columns.append([align(cell, width) for cell in cells])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))


def as_json(data: Any) -> str:
    return json.dumps(_finite(data), indent=2, allow_nan=False)


def _finite(data: Any) -> Any:
    if isinstance(data, dict):
        return {key: _finite(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [_finite(value) for value in data]
    return None if isinstance(data, float) and not math.isfinite(data) else data


class Activity(logging.Handler):
    """Prints the package's warnings, and shows the cut loop's last round on the status line."""

    def __init__(self, line: StatusLine) -> None:
        super().__init__()
        self.line, self.last_round = line, ""

    def say(self, message: str) -> None:
        self.line.draw("")
        complain(message)

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage().removeprefix("bilincut").lstrip(": ")
        # What a solve logs at INFO, the command prints as its result.
        if record.levelno > logging.INFO:
            self.say(message)
        elif message.startswith("round"):
            self.last_round = " ".join(message.split())
            if not isinstance(self.line.detail, ShownFigures):
                self.line.detail = self.last_round


@contextmanager
def working(title: str, animated: bool = True) -> Iterator[Activity]:
    """Show progress on a terminal, and send whatever else prints to standard error."""
    with ExitStack() as stack:
        flush_streams()
        stack.callback(os.close, results := os.dup(1))
        stack.callback(os.dup2, results, 1)
        os.dup2(2, 1)
        stack.callback(flush_streams)
        stack.enter_context(redirect_stdout(sys.stderr))
        activity = Activity(stack.enter_context(status_line(printable(title), animated)))
        logger = logging.getLogger("pyomo_bilincut")
        stack.callback(logger.setLevel, logger.level)
        stack.callback(setattr, logger, "propagate", logger.propagate)
        stack.callback(logger.removeHandler, activity)
        logger.setLevel(logging.DEBUG)
        logger.propagate = False
        logger.addHandler(activity)
        yield activity
