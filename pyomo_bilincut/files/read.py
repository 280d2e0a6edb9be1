"""A model file as a `Model`, and as a Pyomo model."""

from __future__ import annotations

import logging
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path

from pyomo_bilincut.core.collector import collector_paused
from pyomo_bilincut.files.assembly import Assembly
from pyomo_bilincut.files.contents import decode, load
from pyomo_bilincut.files.formats import (
    ALIASES,
    READABLE,
    format_of,
    naming,
    require_no_foreign_format,
    uncompressed,
)
from pyomo_bilincut.files.lp.reader import read_lp
from pyomo_bilincut.files.mps.reader import read_mps
from pyomo_bilincut.files.nl.reader import read_nl
from pyomo_bilincut.files.osil import read_osil
from pyomo_bilincut.files.qplib import read_qplib
from pyomo_bilincut.files.to_pyomo import ConcreteModel, to_pyomo
from pyomo_bilincut.model.model import Model

logger = logging.getLogger("pyomo_bilincut")

_TEXT_READERS: dict[str, Callable[[str], Assembly]] = {
    "lp": read_lp,
    "pip": partial(read_lp, polynomial=True),
    "mps": read_mps,
    "osil": read_osil,
    "qplib": read_qplib,
}


def read(path: str | os.PathLike[str]) -> ConcreteModel:
    """Read an LP, MPS, NL, PIP, OSiL or QPLIB file, compressed or not, with the file's names.

    A file that cannot be read in full raises a `BilincutError` that names the cause.
    """
    path = Path(path)
    with naming(path), collector_paused():
        block = to_pyomo(read_model(path), uncompressed(path).stem)
    if format_of(path, READABLE) in ("pip", "osil"):
        block._bilincut_file = path.resolve()  # For `old_reading`.
    return block


@collector_paused()
def read_model(path: Path) -> Model:
    """The model in a file. What the file leaves open is logged as a warning."""
    with naming(path):
        content = load(path)
        require_no_foreign_format(path)
        extension = format_of(path, READABLE)
        if extension == "nl":
            parts = read_nl(content, path)
        else:
            parts = _TEXT_READERS[ALIASES.get(extension, extension)](decode(content))
        model = parts.model()
    if parts.warnings:
        logger.warning("%s: %s.", path, "; ".join(parts.warnings))
    return model
