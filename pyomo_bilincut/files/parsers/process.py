"""Run the first parser that starts."""

from __future__ import annotations

import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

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
            script = Path(__file__).with_name(f"by_{solver.lower()}.py")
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
