"""A model from its file or script, and the files that belong to it."""

from __future__ import annotations

import ast
from collections.abc import Iterator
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
        return [path, *([] if data is None else [data]), *_imported_neighbours(path)]
    if uncompressed(path).suffix.lower() == ".nl":
        return [path, *(names for names in name_files(path) if names.is_file())]
    return [path]


def _imported_neighbours(script: Path) -> list[Path]:
    """The modules in the script's folder, or below it, that it imports, directly or not."""
    found = [script := script.resolve()]
    for module in found:
        for stem in _imported_stems(module, script.parent):
            for file in (stem.parent / f"{stem.name}.py", stem / "__init__.py"):
                if file.is_file() and file not in found:
                    found.append(file)
    return found[1:]


def _imported_stems(module: Path, root: Path) -> Iterator[Path]:
    """The path, less its extension, of each module or package that an `import` may load."""
    try:
        tree = ast.parse(module.read_bytes())
    except (OSError, SyntaxError, ValueError):  # Running it will say why.
        return
    for node in ast.walk(tree):
        for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
            stem = root
            for level in range(getattr(node, "level", 0)):
                stem = stem.parent if level else module.parent
            for name in f"{getattr(node, 'module', None) or ''} {alias.name}".replace(
                ".", " "
            ).split():
                yield (stem := stem / name)
