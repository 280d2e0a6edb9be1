"""The `bilincut` command."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence

from pyomo_bilincut.cli.arguments import Exit, parse


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    arguments = parse(argv)
    try:
        # Only now, so that --help and a mistyped option answer at once.
        from pyomo_bilincut.cli.dispatch import dispatch

        code = dispatch(arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        print("bilincut: interrupted", file=sys.stderr)
        code = Exit.INTERRUPTED
    except BrokenPipeError:  # As in `bilincut inspect ... | head`.
        code = Exit.FAILED
    if argv is None:
        # The process is about to end, and what a model's script prints then is no result.
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    return int(code)
