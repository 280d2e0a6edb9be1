"""`read`: a model file as a Pyomo model."""

from __future__ import annotations

import logging
import os
from pathlib import Path

from pyomo.core import ConcreteModel

from pyomo_bilincut.files.building import build_model
from pyomo_bilincut.files.contents import decode, load
from pyomo_bilincut.files.formats import (
    ALIASES,
    READABLE,
    ContentError,
    format_of,
    naming,
    require_no_foreign_format,
    uncompressed,
)
from pyomo_bilincut.files.listing import Listing
from pyomo_bilincut.files.lp.check import prepare_lp
from pyomo_bilincut.files.mps.check import prepare_mps
from pyomo_bilincut.files.nl.parsing import parse_nl
from pyomo_bilincut.files.osil import prepare_osil
from pyomo_bilincut.files.parsers.process import run_parser
from pyomo_bilincut.files.prepared import Prepared, restore
from pyomo_bilincut.files.qplib import parse_qplib

logger = logging.getLogger("pyomo_bilincut")


def read(path: str | os.PathLike[str]) -> ConcreteModel:
    """Read an LP, MPS, NL, PIP, OSiL or QPLIB file, compressed or not, with the file's names.

    A file that cannot be read in full raises a `BilincutError` that names the cause.
    """
    path = Path(path)
    with naming(path):
        content = load(path)
        require_no_foreign_format(path)
        extension = format_of(path, READABLE)
        listing, caveat = _parse(content, ALIASES.get(extension, extension), path)
        model = build_model(listing, uncompressed(path).stem)
    if caveat:
        logger.warning("%s: %s.", path, caveat)
    return model


def _parse(content: bytes, file_format: str, path: Path) -> tuple[Listing, str]:
    """The model, and what the file leaves open."""
    if file_format == "qplib":
        return parse_qplib(decode(content))
    if file_format == "nl":
        return parse_nl(content, path), ""
    prepared = _prepare(content, file_format)
    if not prepared.variables:
        raise ContentError("holds no variable")
    return restore(run_parser(prepared.content, file_format), prepared), prepared.caveat


def _prepare(content: bytes, file_format: str) -> Prepared:
    if file_format == "osil":
        return prepare_osil(content)
    if file_format == "mps":
        return prepare_mps(decode(content))
    return prepare_lp(decode(content), polynomial=file_format == "pip")
