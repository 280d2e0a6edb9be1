"""Saving a file so that it is either whole or as it was."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path
from secrets import token_hex

from pyomo_bilincut.files.formats import COMPRESSORS, ContentError, naming


def save(contents: Mapping[Path, bytes]) -> None:
    """Write all the files beside their places, then move them in. A `.gz` is compressed."""
    for path in contents:
        require_writable(path)
    # Resolved, so that a link stays a link.
    drafts = {path: path.resolve().with_name(f".bilincut-{token_hex(8)}") for path in contents}
    try:
        for path, content in contents.items():
            with naming(path), drafts[path].open("xb") as file:
                file.write(COMPRESSORS.get(path.suffix.lower(), bytes)(content))
                file.flush()
                os.fsync(file.fileno())
                if path.exists():
                    shutil.copymode(path, drafts[path])
        for path, draft in drafts.items():
            with naming(path):
                draft.replace(path.resolve())
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def require_writable(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Fail before long work, not after it, and keep `path` off the inputs under any alias."""
    with naming(path):
        folder = path.resolve().parent
        if not folder.is_dir():
            raise ContentError(f"the folder {path.parent} does not exist")
        if path.exists():
            if not path.is_file():
                raise ContentError("is not a regular file; give a file's name")
            if any(source.exists() and path.samefile(source) for source in inputs):
                raise ContentError("is an input, which is never overwritten; choose another name")
        if not os.access(folder, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
            raise ContentError("permission denied")
