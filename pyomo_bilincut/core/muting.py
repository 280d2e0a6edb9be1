"""Keep what compiled solvers print, past their own quiet settings, off the terminal.

The standard streams belong to the whole process. So they are shut only while it runs no thread of
the user's but the caller. Otherwise SCIP's noise is stopped at its sources, which Python, C's
`printf` and child processes do not use.
"""

import ctypes
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress

# The names that libstdc++ gives `std::cout`, `std::cerr` and `std::ios::clear`.
_CPP_STREAMS = ("_ZSt4cout", "_ZSt4cerr")
_CPP_SET_STATE = "_ZNSt9basic_iosIcSt11char_traitsIcEE5clearESt12_Ios_Iostate"

_lock = threading.Lock()
_hushing_threads = 0


@contextmanager
def muted(wanted: bool = True) -> Iterator[None]:
    """Discard what a solver prints meanwhile, and nothing that another thread does."""
    with ExitStack() as stack:
        # Unmuted too, so that Python's lines and the solver's come out in order.
        flush_streams()
        if wanted:
            stack.enter_context(_streams_shut() if _is_alone() else _scip_hushed())
        stack.callback(flush_streams)
        yield


def flush_streams() -> None:
    for stream in (sys.__stdout__, sys.__stderr__):
        if stream is not None and not stream.closed:
            stream.flush()
    if os.name == "posix":
        ctypes.CDLL(None).fflush(None)


def _is_alone() -> bool:
    """Whether the caller is the main thread, and every other thread is ours."""
    main = threading.main_thread()
    others = (thread for thread in threading.enumerate() if thread is not main)
    return threading.current_thread() is main and all(t.name == "bilincut" for t in others)


@contextmanager
def _streams_shut() -> Iterator[None]:
    with ExitStack() as stack:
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
        yield


@contextmanager
def _scip_hushed() -> Iterator[None]:
    _count_hushing(+1)
    try:
        yield
    finally:
        _count_hushing(-1)


def _count_hushing(change: int) -> None:
    """SCIP prints its errors by one function, and its LP solver warns on the streams of C++."""
    global _hushing_threads
    with _lock, suppress(KeyError, AttributeError, OSError):  # Some builds hide these names.
        _hushing_threads += change
        scip = ctypes.PyDLL(sys.modules["pyscipopt.scip"].__file__)
        if _hushing_threads:
            scip.SCIPmessageSetErrorPrinting(None, None)
        else:
            scip.SCIPmessageSetErrorPrintingDefault()
        for name in _CPP_STREAMS:
            stream = ctypes.cast(scip[name], ctypes.c_void_p).value or 0
            # Its state follows one pointer. A stream whose state is "bad" writes nothing.
            state = ctypes.c_void_p(stream + ctypes.sizeof(ctypes.c_void_p))
            scip[_CPP_SET_STATE](state, int(_hushing_threads > 0))
