"""Pause the garbage collector, which takes a quarter of the time to read or load a large model."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collector_paused() -> Iterator[None]:
    """Unlike Pyomo's `PauseGC`, it does not raise when the pauses of two threads overlap."""
    if was_enabled := gc.isenabled():
        gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
