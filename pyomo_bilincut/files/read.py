"""`read`: a model file as a Pyomo model."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from pyomo.core import ConcreteModel

from pyomo_bilincut.files.building import build_model
from pyomo_bilincut.files.contents import decode, load
from pyomo_bilincut.files.formats import ContentError, FileError, format_of, os_error


def read(path: str | os.PathLike[str]) -> ConcreteModel:
    """Read an LP or MPS file, gzipped or not."""
    path = Path(path)
    try:
        with tempfile.TemporaryDirectory() as folder:
            copy, answer = (
                Path(folder, "model." + format_of(path, ("lp", "mps"))),
                Path(folder, "a"),
            )
            copy.write_text(decode(load(path)), encoding="utf-8")
            script = Path(__file__).with_name("gurobi_reader.py")
            subprocess.run([sys.executable, script, copy, answer], capture_output=True, check=True)
            outcome = json.loads(answer.read_text())
        if "listing" not in outcome:
            raise ContentError(str(outcome))
        return build_model(outcome["listing"], path.stem)
    except OSError as error:
        raise os_error(path, error) from None
    except ContentError as error:
        raise FileError(f"{path}: {error}") from None
