"""The open parts and the best point, as a JSON file that a later call goes on from."""

from __future__ import annotations

import json
import math
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_bilincut.errors import OptionError
from pyomo_bilincut.files.formats import ContentError, naming
from pyomo_bilincut.files.saving import require_writable, save
from pyomo_bilincut.modeling.problem import Problem
from pyomo_bilincut.modeling.verify import fault
from pyomo_bilincut.reductions.disjunctions import Method
from pyomo_bilincut.search.pieces import Piece
from pyomo_bilincut.solving.concurrent.board import Snapshot
from pyomo_bilincut.solving.concurrent.messages import Best

FORMAT, VERSION = "pyomo_bilincut checkpoint", 1
_REMEDY = "Delete it to start afresh, or name another file"


class Checkpoint:
    def __init__(self, path: Any) -> None:
        """It reads the file, if there is one, so that a wrong name fails before any work."""
        self._path = Path(path)
        if self._path.suffix.lower() in (".gz", ".bz2", ".xz"):
            raise OptionError(
                f"A checkpoint is plain JSON; take the {self._path.suffix} off {path}."
            )
        require_writable(self._path)
        with naming(self._path):
            self._saved = _parsed(self._path.read_bytes()) if self._path.exists() else None
        self._header: dict[str, Any] = {}

    @property
    def disjunctions(self) -> Method:
        """How the saved solve wrote them. "auto" may choose otherwise under another limit."""
        saved = (self._saved or {}).get("disjunctions")
        return "hull" if saved == "hull" else "bigm" if saved == "bigm" else "auto"

    def open_for(self, problem: Problem, fingerprint: str, gap: float) -> Snapshot:
        self._header = {"format": FORMAT, "version": VERSION, "model": fingerprint}
        self._header |= {"disjunctions": problem.disjunctions, "gap": gap}
        if self._saved is None:
            return Snapshot()
        with naming(self._path):
            if self._saved.get("model") != fingerprint:
                raise ContentError(f"is the checkpoint of another model, or other data. {_REMEDY}")
            try:
                return _snapshot(self._saved, problem, gap)
            except (LookupError, TypeError, ValueError):
                raise ContentError(f"is a damaged checkpoint. {_REMEDY}") from None

    def save(self, snapshot: Snapshot) -> None:
        best = snapshot.best
        content = self._header | {
            "point": best and _listed(best.point),
            "point_by": best and best.source,
            "bound": _number(snapshot.whole_bound),
            "closed_bound": _number(snapshot.closed_bound),
            "tolerance": snapshot.tolerance,
            "space": snapshot.space,
            "parts": [
                [[_number(bound), _listed(lower), _listed(upper)] for bound, lower, upper in part]
                for part in snapshot.parts
            ],
        }
        content["checksum"] = _checksum(content)
        save({self._path: json.dumps(content, allow_nan=False).encode()})


def _parsed(text: bytes) -> dict[str, Any]:
    try:
        saved = json.loads(text)
    except (ValueError, RecursionError):
        saved = None
    if not isinstance(saved, dict) or saved.get("format") != FORMAT:
        raise ContentError(f"is not a checkpoint, or not a whole one. {_REMEDY}")
    if saved.get("version") != VERSION:
        raise ContentError(
            f"is a checkpoint of version {saved.get('version')}, and this release reads version "
            f"{VERSION}. Upgrade pyomo_bilincut, or name another file"
        )
    if saved.pop("checksum", None) != _checksum(saved):
        raise ContentError(f"is a damaged checkpoint. {_REMEDY}")
    return saved


def _checksum(content: dict[str, Any]) -> int:
    """Nothing else could show that a part is missing, or that a bound was changed."""
    return zlib.crc32(json.dumps(content, sort_keys=True).encode())


def _snapshot(saved: dict[str, Any], problem: Problem, gap: float) -> Snapshot:
    best = None
    if saved["point"] is not None:
        point = np.array(saved["point"], float)
        if fault(problem, point):  # The parts rest on it.
            return Snapshot()
        best = Best(problem.objective_at(point), point, str(saved["point_by"]))
    if gap < saved["gap"]:  # Parts were closed that this call has to search.
        return Snapshot(best, float(saved["bound"]))
    parts = tuple(
        [Piece(float(bound), *np.array(ends, float)) for bound, *ends in part]
        for part in saved["parts"]
    )
    bounds = float(saved["bound"]), float(saved["closed_bound"])
    return Snapshot(best, bounds[0], saved["space"], parts, bounds[1], saved["tolerance"])


def _number(value: float) -> float | str:
    """JSON has no infinity."""
    return float(value) if math.isfinite(value) else str(float(value))


def _listed(values: Any) -> list[float | str]:
    return list(map(_number, values.tolist()))
