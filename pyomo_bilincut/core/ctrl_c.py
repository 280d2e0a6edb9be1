"""Python drops a Ctrl-C that comes while a finaliser runs. Press it again."""

from __future__ import annotations

import _thread
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# By then the finaliser has ended.
AGAIN_SECONDS = 0.01


@contextmanager
def keeping_ctrl_c() -> Iterator[None]:
    """Also a decorator. Off the main thread it does nothing, since no press comes there."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    earlier = sys.unraisablehook

    def press_again(dropped: Any) -> None:
        if isinstance(dropped.exc_value, KeyboardInterrupt):
            threading.Timer(AGAIN_SECONDS, _thread.interrupt_main).start()
        else:
            earlier(dropped)

    sys.unraisablehook = press_again
    try:
        yield
    finally:
        sys.unraisablehook = earlier
