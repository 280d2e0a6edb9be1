"""`write`: a Pyomo model as an LP, MPS or NL file."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from pyomo_bilincut.files.flatten import flatten
from pyomo_bilincut.files.formats import WRITABLE, format_of, name_files, naming
from pyomo_bilincut.files.lp.spelling import spell_lp
from pyomo_bilincut.files.mps.spelling import spell_mps
from pyomo_bilincut.files.nl.spelling import spell_nl
from pyomo_bilincut.files.saving import save


def write(model: Any, path: Path) -> list[tuple[str, str]]:
    """Write the format that `path` names. Returns the names that had to change, as (old, new)."""
    file_format = format_of(path, WRITABLE)
    changes: list[tuple[str, str]] = []
    with naming(path):
        if file_format == "nl":
            texts = dict(zip((path, *name_files(path)), spell_nl(model), strict=True))
        else:
            text, changes = (spell_lp if file_format == "lp" else spell_mps)(flatten(model))
            texts = {path: text}
    save({place: text.encode() for place, text in texts.items()})
    return changes
