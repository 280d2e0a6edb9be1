"""How the kernels are compiled, cached and spread over threads."""

from __future__ import annotations

import hashlib
import inspect
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event

from pyomo_bilincut.arrays import Ints
from pyomo_bilincut.separation import terms
from pyomo_bilincut.theory import formulas

Function = TypeVar("Function", bound=Callable[..., Any])
# One element of a structured array, which a kernel receives as a pointer.
Record = Any

# Numba compiles a callee once more for each literal that it is first seen with.
non_literal: Any = np.int64
# Kernels allocate nothing, so reference counting is off: it would double their time.
OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
# The clock is read between batches: of this many terms, or of one longer row.
TERMS_PER_BATCH = 50


def inner(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return numba.njit(no_cpython_wrapper=True, **OPTIONS)(function)


def digest(folder: Path) -> str:
    """Of all the source that a kernel in `folder` may use."""
    shared = [Path(__file__), Path(terms.__file__), Path(formulas.__file__)]
    source = b"".join(path.read_bytes() for path in [*sorted(folder.glob("*.py")), *shared])
    return hashlib.sha256(source).hexdigest()[:12]


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep it on disk where there is a place for it."""
    # Numba looks for changes only in the kernel's own file, but names its cache after the function.
    function.__qualname__ += f"_{digest(Path(inspect.getfile(function)).parent)}"
    try:
        return numba.njit(cache=True, nogil=True, **OPTIONS)(function)
    except RuntimeError:
        return numba.njit(nogil=True, **OPTIONS)(function)


class _Notice(event.Listener):
    """Numba starts a compilation only when its cache misses."""

    given = False

    def on_start(self, _: Any) -> None:
        if not _Notice.given:
            _Notice.given = True
            message = "compiling the cut routines; this takes some seconds, on first use only"
            print(f"pyomo_bilincut: {message}", file=sys.stderr, flush=True)

    def on_end(self, _: Any) -> None:
        pass


def for_each_row(
    compiled: Any,
    rows: Ints,
    starts: Ints,
    arguments: tuple[Any, ...],
    workspace: np.dtype[Any],
    threads: int,
    deadline: float,
) -> None:
    """Call `compiled(batch, workspace, starts, *arguments)` on all rows that time allows.

    A kernel writes only to its own rows' places, so the result is the same on any thread count.
    """
    if not compiled.signatures:
        with event.install_listener("numba:compile", _Notice()):
            compiled(rows[:0], np.empty(1, workspace), starts, *arguments)
    batch_of_row = np.cumsum(np.diff(starts)[rows]) // TERMS_PER_BATCH
    batches = np.split(rows, np.flatnonzero(np.diff(batch_of_row)) + 1)

    def work() -> None:
        space = np.empty(1, workspace)
        while time.perf_counter() < deadline:
            try:
                batch = batches.pop()
            except IndexError:
                return
            compiled(batch, space, starts, *arguments)

    helpers = min(threads, len(batches) // 2) - 1
    if helpers <= 0:
        return work()
    with ThreadPoolExecutor(helpers) as pool:
        futures = [pool.submit(work) for _ in range(helpers)]
        try:
            work()
        finally:
            # On Ctrl-C the other threads must not go on to the end.
            batches.clear()
        for future in futures:
            future.result()
