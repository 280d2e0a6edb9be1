"""`write`: a Pyomo model as an LP, MPS or NL file."""

from __future__ import annotations

import io
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pyomo.common.errors import PyomoException
from pyomo.repn.plugins.nl_writer import NLWriter

from pyomo_bilincut.files.building import plain_name
from pyomo_bilincut.files.flatten import flatten
from pyomo_bilincut.files.formats import WRITABLE, ContentError, format_of, name_files, naming
from pyomo_bilincut.files.lp_writer import spell_lp
from pyomo_bilincut.files.mps_writer import spell_mps
from pyomo_bilincut.files.saving import save


def write(model: Any, path: Path) -> list[tuple[str, str]]:
    """Write the format that `path` names. Returns the names that had to change, as (old, new)."""
    file_format = format_of(path, WRITABLE)
    changes: list[tuple[str, str]] = []
    with naming(path):
        if file_format == "nl":
            texts = dict(zip((path, *name_files(path)), _spell_nl(model), strict=True))
        else:
            text, changes = (spell_lp if file_format == "lp" else spell_mps)(flatten(model))
            texts = {path: text}
    save({place: text.encode() for place, text in texts.items()})
    return changes


def _spell_nl(model: Any) -> tuple[str, str, str]:
    """The model, the names of its rows, and those of its columns."""
    text = io.StringIO()
    try:
        written = NLWriter().write(model, text, linear_presolve=False, scale_model=False)
    except (PyomoException, ValueError, RuntimeError) as error:
        raise ContentError(" ".join(str(error).split())) from None
    if not written.variables:
        raise ContentError("the model has no variable to write")
    rows = _names([*written.constraints, *written.objectives])
    return text.getvalue(), rows, _names(written.variables)


def _names(components: Iterable[Any]) -> str:
    return "".join(" ".join(plain_name(item).splitlines()) + "\n" for item in components)
