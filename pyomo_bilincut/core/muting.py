"""Keep what compiled solvers print, past their own quiet settings, off the terminal."""

import ctypes
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress


@contextmanager
def muted(wanted: bool = True) -> Iterator[None]:
    """Discard what is written to the process's standard output and error.

    Only the main thread does so: two threads could restore each other's descriptors in the
    wrong order, and leave the process mute for good.
    """
    with ExitStack() as stack:
        # Unmuted too, so that Python's lines and the solver's come out in order.
        flush_streams()
        if wanted and threading.current_thread() is threading.main_thread():
            sink = stack.enter_context(open(os.devnull, "w"))
            # In a notebook these have no descriptor.
            stack.enter_context(redirect_stdout(sink))
            stack.enter_context(redirect_stderr(sink))
            for descriptor in (1, 2):
                with suppress(OSError):  # A process may have no console.
                    saved = os.dup(descriptor)
                    stack.callback(os.close, saved)
                    stack.callback(os.dup2, saved, descriptor)
                    os.dup2(sink.fileno(), descriptor)
        stack.callback(flush_streams)
        yield


def flush_streams() -> None:
    for stream in (sys.__stdout__, sys.__stderr__):
        if stream is not None and not stream.closed:
            stream.flush()
    if os.name == "posix":
        ctypes.CDLL(None).fflush(None)
