"""Where compiled kernels are kept, and under what name. Nothing here imports Numba."""

from __future__ import annotations

import hashlib
import logging
import os
import tempfile
import uuid
from contextlib import suppress
from functools import cache
from importlib import resources
from pathlib import Path

import platformdirs

logger = logging.getLogger("pyomo_bilincut")

HERE = Path(__file__).parent
# For each family of kernels, the module whose `load_kernel` makes a first call.
FAMILIES = {
    "hull": "separation.hull.cuts",
    "simplex": "propagation.simplex.bounds",
    "cover": "separation.cover.cuts",
    "tabu": "heuristics.tabu.steps",
    "tree": "search.compiled.loop",
}
# What a kernel may use from outside its own package.
SHARED_SOURCES = (
    "core.estimators",
    "core.operators",
    "core.tolerances",
    "kernels.compiling",
    "propagation.fbbt",
    "separation.terms",
    "theory.formulas",
)


@cache
def prefix(package: str) -> str:
    """How the files of a package's kernels start: with a digest of all that they may use."""
    digest = hashlib.sha256()
    for folder, _, module in (name.rpartition(".") for name in (f"{package}.", *SHARED_SOURCES)):
        files = sorted(resources.files(f"pyomo_bilincut.{folder}").iterdir(), key=str)
        own = (file for file in files if file.name.endswith((f"{module}.py", f"{module}.pyc")))
        # With no files to compare, no kept kernel is known to be good.
        digest.update(b"".join(file.read_bytes() for file in own) or uuid.uuid4().bytes)
    return f"{package.rpartition('.')[2]}_{digest.hexdigest()[:12]}"


def candidates() -> list[Path]:
    chosen = [Path(name).absolute()] if (name := os.environ.get("NUMBA_CACHE_DIR")) else []
    users = platformdirs.user_cache_path("pyomo_bilincut", appauthor=False)
    return [*chosen, HERE / "__pycache__", users]


def _is_writable(folder: Path) -> bool:
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        return True
    return False


@cache
def searched_folders() -> list[Path]:
    """The candidates up to the first writable one. A full, read-only folder serves too."""
    folders = []
    for folder in candidates():
        folders.append(folder)
        if _is_writable(folder):
            break
    return folders


@cache
def cache_folder() -> Path | None:
    """The first candidate that can be written. Without one there is a warning, once."""
    if _is_writable(folder := searched_folders()[-1]):
        return folder
    warn_not_kept(f"none of these folders can be written: {', '.join(map(str, candidates()))}")
    return None


@cache
def warn_not_kept(cause: str) -> None:
    logger.warning(
        "The compiled cut routines cannot be kept, as %s. "
        "Each process compiles them anew, or goes without them under a short time limit. "
        "Set NUMBA_CACHE_DIR to a folder that can be written.",
        cause,
    )


def cached_files(family: str) -> set[tuple[Path, int]]:
    """A family's files, with their times. Only loading tells whether one fits this machine."""
    pattern = f"{prefix(FAMILIES[family].rpartition('.')[0])}-*.nbc"
    found = set()
    for folder in searched_folders():
        with suppress(OSError):
            found |= {(path, path.stat().st_mtime_ns) for path in folder.glob(pattern)}
    return found
