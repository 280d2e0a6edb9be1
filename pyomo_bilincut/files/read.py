"""`read`: a model file as a Pyomo model."""

from __future__ import annotations

import json
import logging
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from pyomo.core import ConcreteModel

from pyomo_bilincut.errors import SolverUnavailableError
from pyomo_bilincut.files.building import build_model
from pyomo_bilincut.files.contents import decode, load
from pyomo_bilincut.files.formats import (
    ALIASES,
    READABLE,
    ContentError,
    format_of,
    naming,
    without_gzip,
)
from pyomo_bilincut.files.listing import Listing
from pyomo_bilincut.files.lp_check import prepare_lp
from pyomo_bilincut.files.mps_check import prepare_mps
from pyomo_bilincut.files.nl_check import prepare_nl
from pyomo_bilincut.files.osil_check import prepare_osil
from pyomo_bilincut.files.prepared import Prepared, restore, unsupported
from pyomo_bilincut.files.qplib import parse_qplib

logger = logging.getLogger("pyomo_bilincut")


def read(path: str | os.PathLike[str]) -> ConcreteModel:
    """Read an LP, MPS, NL, PIP, OSiL or QPLIB file, compressed or not, with the file's names.

    A file that cannot be read in full raises a `BilincutError` that names the cause.
    """
    path = Path(path)
    with naming(path):
        content = load(path)
        extension = format_of(path, READABLE)
        listing, caveat = _parse(content, ALIASES.get(extension, extension), path)
        model = build_model(listing, without_gzip(path).stem)
    if caveat:
        logger.warning("%s: %s.", path, caveat)
    return model


def _parse(content: bytes, file_format: str, path: Path) -> tuple[Listing, str]:
    """The model, and what the file leaves open."""
    if file_format == "qplib":
        return parse_qplib(decode(content))
    prepared = _prepare(content, file_format, path)
    if not prepared.variables:
        raise ContentError("holds no variable")
    return restore(_run_reader(prepared.content, file_format), prepared), prepared.caveat


def _prepare(content: bytes, file_format: str, path: Path) -> Prepared:
    if file_format == "nl":
        return prepare_nl(content, path)
    if file_format == "osil":
        return prepare_osil(content)
    if file_format == "mps":
        return prepare_mps(decode(content))
    return prepare_lp(decode(content), polynomial=file_format == "pip")


def _run_reader(content: bytes, file_format: str) -> Listing:
    """A reader runs in a process of its own, since it prints, and may crash on a damaged file."""
    reasons = []
    with tempfile.TemporaryDirectory() as folder:
        name = f"model.{file_format}"
        Path(folder, name).write_bytes(content)
        for solver in ("Gurobi", "SCIP") if file_format in ("lp", "mps") else ("SCIP",):
            script = Path(__file__).with_name(f"{solver.lower()}_reader.py")
            process = subprocess.run(
                [sys.executable, script, name, "answer.json"],
                cwd=folder,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                errors="replace",
            )
            if process.returncode:
                raise ContentError(f"{solver}'s reader crashed on it (code {process.returncode})")
            outcome = json.loads(Path(folder, "answer.json").read_bytes())
            if "listing" in outcome:
                return outcome["listing"]
            if "unsupported" in outcome:
                raise unsupported(outcome["unsupported"])
            if "rejected" in outcome:
                said = re.search(r"(?i)error:? (.+)", process.stderr + process.stdout)
                cause = " ".join((said[1] if said else outcome["rejected"]).split())
                raise ContentError(f"{solver}'s reader refuses it: {cause}")
            reasons.append(f"{solver} cannot start ({' '.join(outcome['unavailable'].split())})")
    raise SolverUnavailableError(f"no reader for .{file_format} files: {'; '.join(reasons)}")
