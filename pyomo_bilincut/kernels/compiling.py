"""How the kernels are compiled, cached and spread over threads."""

from __future__ import annotations

import threading
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event

from pyomo_bilincut.arrays import Ints
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.threads import side_by_side
from pyomo_bilincut.kernels.store import Store

Function = TypeVar("Function", bound=Callable[..., Any])
# One element of a structured array, which a kernel receives as a pointer.
Record = Any

# Numba compiles a callee once more for each literal that it is first seen with.
non_literal: Any = np.int64
flag: Any = np.bool_
# Kernels allocate nothing, so reference counting is off: it would double their time.
OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
# The clock is read between batches: of this many terms, or of one longer row.
TERMS_PER_BATCH = 50


def inner(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return numba.njit(no_cpython_wrapper=True, **OPTIONS)(function)


def inlined(function: Function) -> Function:
    """As `inner`, for one with a single caller. Each level of calls optimises all below it anew."""
    return numba.njit(inline="always", **OPTIONS)(function)


def vectorised(function: Function) -> Function:
    """As `inner`, for a loop whose sums may be added up in any order."""
    flags = {"reassoc", "contract"}
    return numba.njit(no_cpython_wrapper=True, fastmath=flags, **OPTIONS)(function)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep it on disk where there is a place for it."""
    compiled = numba.njit(nogil=True, **OPTIONS)(function)
    compiled._cache = Store(function)
    return compiled


class _CacheMiss(event.Listener):
    """A listener for this thread's compilations, which start only when the cache misses."""

    def __init__(self, action: Callable[[], None]) -> None:
        self._action, self._thread = action, threading.get_ident()

    def on_start(self, _: Any) -> None:
        if threading.get_ident() == self._thread:
            self._action()

    def on_end(self, _: Any) -> None:
        pass


def on_cache_miss(action: Callable[[], None]) -> AbstractContextManager[Any]:
    """Call `action` before anything is compiled. It may raise, which stops the compilation."""
    return event.install_listener("numba:compile", _CacheMiss(action))


def _plain(value: Any) -> Any:
    return np.require(value, requirements=["C", "W"]) if isinstance(value, np.ndarray) else value


def for_each_row(
    compiled: Any,
    rows: Ints,
    starts: Ints,
    arguments: tuple[Any, ...],
    workspace: np.dtype[Any],
    threads: int,
    budget: Budget,
) -> None:
    """Call `compiled(batch, workspace, starts, *arguments)` on all rows that time allows.

    A kernel writes only to its own rows' places, so the result is the same on any thread count.
    """
    # An array with another layout would be another signature, and be compiled on the spot.
    rows, starts = _plain(rows), _plain(starts)
    arguments = tuple(map(_plain, arguments))
    batch_of_row = np.cumsum(np.diff(starts)[rows]) // TERMS_PER_BATCH
    batches = np.split(rows, np.flatnonzero(np.diff(batch_of_row)) + 1)

    def work() -> None:
        space = np.empty(1, workspace)
        while not budget.is_out_of_time:
            try:
                batch = batches.pop()
            except IndexError:
                return
            compiled(batch, space, starts, *arguments)

    helpers = min(threads, len(batches) // 2) - 1
    if helpers <= 0:
        return work()
    side_by_side([work] * (helpers + 1), batches.clear)
