"""Where compiled kernels are kept, and under what name. Nothing here imports Numba."""

from __future__ import annotations

import hashlib
import logging
import os
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

import platformdirs

logger = logging.getLogger("pyomo_bilincut")

HERE = Path(__file__).parent
PACKAGE = HERE.parent
# For each family of kernels, the module whose `load_kernel` makes a first call.
FAMILIES = {
    "hull": "separation.hull.cuts",
    "simplex": "propagation.simplex.bounds",
    "cover": "separation.cover.cuts",
}
# What a kernel may use from outside its own folder.
SHARED_SOURCES = [
    HERE / "compiling.py",
    PACKAGE / "separation/terms.py",
    PACKAGE / "theory/formulas.py",
]


def digest(folder: Path) -> str:
    """Of all the source that a kernel in `folder` may use."""
    paths = [*sorted(folder.glob("*.py")), *SHARED_SOURCES]
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:12]


def candidates() -> list[Path]:
    chosen = [Path(name).absolute()] if (name := os.environ.get("NUMBA_CACHE_DIR")) else []
    own = platformdirs.user_cache_path("pyomo_bilincut", appauthor=False)
    return [*chosen, HERE / "__pycache__", own]


@cache
def cache_folder() -> Path | None:
    """The first candidate that can be written. Without one there is a warning, once."""
    for folder in candidates():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    logger.warning(
        "The compiled cut routines cannot be kept, as none of these folders can be written: %s. "
        "Each process compiles them anew, or goes without them under a short time limit. "
        "Set NUMBA_CACHE_DIR to a folder that can be written.",
        ", ".join(map(str, candidates())),
    )
    return None


@cache
def _pattern(family: str) -> str:
    folder = PACKAGE.joinpath(*FAMILIES[family].split(".")).parent
    return f"{family}_*/*_{digest(folder)}-*.nbc"


def cached_files(family: str) -> set[tuple[Path, int]]:
    """With their times. They may be for another processor or Python: only loading tells."""
    folder = cache_folder()
    with suppress(OSError):
        paths = folder.glob(_pattern(family)) if folder else ()
        return {(path, path.stat().st_mtime_ns) for path in paths}
    return set()
