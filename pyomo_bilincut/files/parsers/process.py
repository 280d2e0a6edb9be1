"""Run the first parser that starts."""

from __future__ import annotations

import json
import re
import subprocess
import sys
import tempfile
from importlib import import_module
from pathlib import Path
from typing import Any

from pyomo_bilincut.core.muting import muted
from pyomo_bilincut.errors import SolverUnavailableError
from pyomo_bilincut.files.formats import ContentError
from pyomo_bilincut.files.listing import Listing
from pyomo_bilincut.files.prepared import unsupported


def run_parser(content: bytes, file_format: str) -> Listing:
    """A reader runs in a process of its own, since it prints, and may crash on a damaged file."""
    reasons = []
    with tempfile.TemporaryDirectory() as folder:
        name = f"model.{file_format}"
        Path(folder, name).write_bytes(content)
        for solver in ("Gurobi", "SCIP") if file_format in ("lp", "mps") else ("SCIP",):
            outcome, printed = _outcome(solver, Path(folder, name))
            if "listing" in outcome:
                return outcome["listing"]
            if "unsupported" in outcome:
                raise unsupported(outcome["unsupported"])
            if "rejected" in outcome:
                said = re.search(r"(?i)error:? (.+)", printed)
                cause = " ".join((said[1] if said else outcome["rejected"]).split())
                raise ContentError(f"{solver}'s reader refuses it: {cause}")
            reasons.append(f"{solver} cannot start ({' '.join(outcome['unavailable'].split())})")
    raise SolverUnavailableError(f"no reader for .{file_format} files: {'; '.join(reasons)}")


def _outcome(solver: str, path: Path) -> tuple[dict[str, Any], str]:
    """What the reader returned, and what it printed."""
    script = Path(__file__).with_name(f"by_{solver.lower()}.py")
    # An archive holds no script to run, and a frozen program's executable is not Python.
    if not (script.is_file() and sys.executable) or getattr(sys, "frozen", False):
        with muted():
            return import_module(f"{__package__}.{script.stem}").outcome(str(path)), ""
    process = subprocess.run(
        [sys.executable, script, path.name, "answer.json"],
        cwd=path.parent,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
    )
    if process.returncode:
        raise ContentError(f"{solver}'s reader crashed on it (code {process.returncode})")
    return json.loads(path.with_name("answer.json").read_bytes()), process.stderr + process.stdout
