"""What a command has to say about a file."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pyomo_bilincut.cli.arguments import Exit


@dataclass(frozen=True)
class Answer:
    data: dict[str, Any]
    # Called once standard output is the terminal's again, so that tables get its width.
    text: Callable[[], str]
    code: Exit = Exit.DONE
