"""Compiling the kernels without breaking a time limit.

Compiling cannot be interrupted. So under a limit another process does it, fills the cache, and may
outlive this one. The separators that need a kernel sit out meanwhile, and HiGHS stands in for the
dense simplex method.
"""

from __future__ import annotations

import logging
import math
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import replace
from functools import cache
from importlib import import_module
from pathlib import Path

import psutil

from pyomo_bilincut.core.budget import Budget, Stopwatch
from pyomo_bilincut.core.strengthening import Strengthening
from pyomo_bilincut.kernels.cache import FAMILIES, cache_folder, cached_files

logger = logging.getLogger("pyomo_bilincut")

# With this much time left, a separator waits for its kernel: for at most this share of that time.
AMPLE_SECONDS, WAITING_SHARE = 25.0, 0.8
POLL_SECONDS = 0.05
# It holds the compiling process's id, so that calls in quick succession start only one.
MARKER = "pyomo_bilincut.compiling"

_loaded: set[str] = set()
_unfit_files: dict[str, set[tuple[Path, int]]] = {}
_children: list[subprocess.Popen[bytes]] = []
_absent: ContextVar[set[str]] = ContextVar("absent")


def start(family: str = "hull") -> None:
    """Begin to compile in the background, `family` first, unless its kernel seems to be cached.

    It returns at once, and does not import Numba.
    """
    if family in _loaded or _has_untried_files(family) or _children or _is_compiling():
        return
    if _is_switched_off():
        return
    folder = cache_folder()
    # A frozen program's executable is that program, and not Python.
    if folder is None or getattr(sys, "frozen", False) or not sys.executable:
        return
    order = sorted(FAMILIES, key=lambda other: other != family)
    command = [sys.executable, "-c", f"import {__name__} as warmup; warmup.load(*{order})"]
    path = os.pathsep.join(map(os.path.abspath, sys.path))
    with suppress(OSError):
        child = subprocess.Popen(
            command,
            cwd=folder,
            env={**os.environ, "PYTHONPATH": path, "NUMBA_CACHE_DIR": str(folder)},
            # Whoever reads this process's output must not wait for that one, nor Ctrl-C end it.
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        _children.append(child)
        _announce()
        (folder / MARKER).write_text(str(child.pid))


def ready(family: str = "hull") -> bool:
    """Whether the kernel can run now. It is loaded if it is cached, and is never compiled."""
    if family not in _loaded and _has_untried_files(family):
        from pyomo_bilincut.kernels.compiling import on_cache_miss

        files = cached_files(family)
        try:
            with on_cache_miss(_refuse):
                _first_call(family)
        except _NotCached:
            _unfit_files[family] = files
    return family in _loaded


def load(*families: str) -> None:
    """Make the kernels ready in this process, however long that takes. All, if none is named."""
    from pyomo_bilincut.kernels.compiling import on_cache_miss

    with on_cache_miss(_announce):
        for family in families or FAMILIES:
            _first_call(family)


def may_run(family: str, budget: Budget) -> bool:
    """Whether a separator has its kernel for this round. With no time limit it waits for it."""
    if ready(family):
        return True
    if _is_switched_off():
        return False
    if budget.seconds_left < math.inf:
        start(family)
    left = budget.seconds_left
    if left >= AMPLE_SECONDS:
        watch = Stopwatch()
        while _is_compiling() and not ready(family) and watch.seconds < WAITING_SHARE * left:
            _announce()
            time.sleep(POLL_SECONDS)
        if not _is_compiling() and budget.seconds_left >= AMPLE_SECONDS:
            load(family)
    if not ready(family):
        _absent.get(set()).add(family)
    return family in _loaded


def may_start(family: str, budget: Budget) -> bool:
    """As `may_run`, but no call with a time limit waits: the solver can use that time."""
    if budget.seconds_left == math.inf:
        return may_run(family, budget)
    if not ready(family):
        start(family)
    return family in _loaded


@contextmanager
def absences() -> Iterator[set[str]]:
    """Gathers the families that sit out a round."""
    token = _absent.set(set())
    try:
        yield _absent.get()
    finally:
        _absent.reset(token)


def noted(found: Strengthening, absent: set[str]) -> Strengthening:
    """Tell the report which separators sat out, so that it does not call their cuts useless."""
    if not any(tally.name in absent for tally in found.statistics):
        return found
    statistics = tuple(
        replace(tally, name=f"{tally.name} (compiling)") if tally.name in absent else tally
        for tally in found.statistics
    )
    return replace(found, hit_time_limit=True, statistics=statistics)


class _NotCached(Exception):
    pass


def _refuse() -> None:
    raise _NotCached


def _first_call(family: str) -> None:
    if _is_switched_off():
        return
    import_module(f"pyomo_bilincut.{FAMILIES[family]}").load_kernel()
    _loaded.add(family)


def _has_untried_files(family: str) -> bool:
    return bool(cached_files(family) - _unfit_files.get(family, set()))


def _is_switched_off() -> bool:
    """The kernels cannot run as plain Python, since their workspaces are records."""
    config = getattr(sys.modules.get("numba"), "config", None)
    is_off = getattr(config, "DISABLE_JIT", os.environ.get("NUMBA_DISABLE_JIT") == "1")
    if is_off:
        _warn_switched_off()
    return bool(is_off)


@cache
def _warn_switched_off() -> None:
    logger.warning("NUMBA_DISABLE_JIT is set, so there are no hull or cover cuts. Unset it.")


def _is_compiling() -> bool:
    """Whether a background process is at work, be it this one's or an earlier one's."""
    if _children:
        return _children[0].poll() is None
    if folder := cache_folder():
        with suppress(OSError, ValueError, psutil.Error):
            process = psutil.Process(int((folder / MARKER).read_text()))
            # The id may have gone to another program since.
            return any(__name__ in word for word in process.cmdline())
    return False


@cache
def _announce() -> None:
    message = (
        "compiling the cut routines; this takes some seconds, on first use only, "
        "and a call with a short time limit goes on without them"
    )
    print(f"pyomo_bilincut: {message}", file=sys.stderr, flush=True)
