"""A Pyomo model as an LP, MPS or NL file."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from pyomo_bilincut.errors import ModelError
from pyomo_bilincut.files.formats import WRITABLE, FileError, format_of, name_files, naming
from pyomo_bilincut.files.lp.writer import write_lp
from pyomo_bilincut.files.mps.writer import write_mps
from pyomo_bilincut.files.nl.writer import write_nl
from pyomo_bilincut.files.rows import Renamings
from pyomo_bilincut.files.saving import save
from pyomo_bilincut.files.to_pyomo import plain_name
from pyomo_bilincut.modeling.exporting import exported


def write(block: Any, path: Path) -> Renamings:
    """Write the format that `path` names. Returns the names that had to change."""
    file_format, changes = format_of(path, WRITABLE), Renamings()
    try:
        with naming(path):
            if file_format == "nl":
                texts = dict(zip((path, *name_files(path)), write_nl(block), strict=True))
            else:
                writer = write_lp if file_format == "lp" else write_mps
                text, changes = writer(exported(block, plain_name))
                texts = {path: text}
    except ModelError as error:
        raise FileError(f"{path}: {error}") from None
    save({place: text.encode() for place, text in texts.items()})
    return changes
