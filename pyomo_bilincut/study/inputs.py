"""A model from its file or script, and the files that belong to it."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from pyomo_bilincut.files.formats import name_files, naming, uncompressed
from pyomo_bilincut.files.read import read
from pyomo_bilincut.files.script import run_script


def is_script(path: Path) -> bool:
    return path.suffix.lower() == ".py"


def load_model(path: Path, data: Path | None) -> Any:
    if not is_script(path):
        return read(path)
    if data is not None:
        with naming(data):
            data.stat()
    return run_script(path, data)


def sources(path: Path, data: Path | None) -> list[Path]:
    """The file, and those that are read with it."""
    if is_script(path):
        return [path] if data is None else [path, data]
    if uncompressed(path).suffix.lower() == ".nl":
        return [path, *(names for names in name_files(path) if names.is_file())]
    return [path]
