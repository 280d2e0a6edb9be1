"""A saved solve, as a JSON file that a later call goes on from."""

from __future__ import annotations

import json
import math
import zlib
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.engines.protocol import Gap
from pyomo_bilincut.errors import BilincutError, OptionError
from pyomo_bilincut.files.formats import ContentError, naming
from pyomo_bilincut.files.saving import require_writable, save
from pyomo_bilincut.modeling.problem import Problem
from pyomo_bilincut.modeling.verify import fault
from pyomo_bilincut.reductions.pipeline import Method
from pyomo_bilincut.search.open_nodes import OpenNode
from pyomo_bilincut.solving.concurrent.first_checkpoint import migrated
from pyomo_bilincut.solving.state import SolveState

FORMAT, VERSION = "pyomo_bilincut checkpoint", 2
_REMEDY = "Delete it to start afresh, or name another file"


class Best(NamedTuple):
    """An incumbent that its finder has verified. Whoever takes it verifies it again."""

    objective: float
    point: Floats
    source: str

    @classmethod
    def of(cls, state: SolveState) -> Best | None:
        point = state.point
        return None if point is None else cls(state.objective, point, state.point_by or "")


@dataclass(frozen=True)
class SavedSolve:
    """All that another call needs to go on. Values are for minimising."""

    best: Best | None = None
    whole_bound: float = -math.inf
    # The name of the variables in which the open nodes are given. None if there is no tree.
    space: str | None = None
    # The open nodes, in a list for each process that searched some.
    parts: tuple[list[OpenNode], ...] = ()
    # The bound on all that lies in no open node.
    closed_bound: float = math.inf
    # The absolute gap at which a solver stopped.
    tolerance: float | None = None
    # Those of what joins the blocks. No bound rests on them.
    prices: Floats | None = None


class Checkpoint:
    """The file of one solve."""

    def __init__(self, path: Any) -> None:
        """It reads the file, if there is one, so that a wrong name fails before any work."""
        self._path = Path(path)
        if self._path.suffix.lower() in (".gz", ".bz2", ".xz"):
            raise OptionError(
                f"A checkpoint is plain JSON; take the {self._path.suffix} off {path}."
            )
        require_writable(self._path)
        self._saved = self._read()
        self._header: dict[str, Any] = {"format": FORMAT, "version": VERSION}

    def _read(self) -> dict[str, Any] | None:
        with naming(self._path):
            return _parsed(self._path.read_bytes()) if self._path.exists() else None

    def _read_own(self) -> dict[str, Any] | None:
        """Another call may have written the file meanwhile."""
        if (saved := self._read()) is None:
            return None
        if saved["version"] == 1:
            saved = migrated(saved, self._problem)
        elif saved.get("model") != self._header["model"]:
            saved = None
        with naming(self._path):
            if saved is None:
                raise ContentError(f"is the checkpoint of another model, or other data. {_REMEDY}")
        return saved

    @property
    def disjunctions(self) -> Method:
        """How the saved solve wrote them. "auto" may choose otherwise under another limit."""
        saved = (self._saved or {}).get("disjunctions")
        return "hull" if saved == "hull" else "bigm" if saved == "bigm" else "auto"

    @property
    def may_move_origin(self) -> bool:
        """Not if the saved point and parts are in the model's own variables."""
        return self._saved is None or bool(self._saved.get("may_move_origin"))

    def open_for(self, problem: Problem, gap: Gap) -> SavedSolve:
        self._problem, origins = problem, repr(np.ravel(problem.model.origins).tolist())
        self._header |= {"model": problem.model.digest(origins), "gap": gap.relative}
        self._header["disjunctions"] = problem.disjunctions
        self._header["may_move_origin"] = self.may_move_origin
        if (saved := self._read_own()) is None:
            # A call for another model is to find the name taken. A later saving reports a failure.
            with suppress(BilincutError):
                self.save(SavedSolve())
            return SavedSolve()
        with naming(self._path):
            try:
                prices = np.array(saved["prices"], float) if saved.get("prices") else None
                return replace(_snapshot(saved, problem, gap), prices=prices)
            except (LookupError, TypeError, ValueError):
                raise ContentError(f"is a damaged checkpoint. {_REMEDY}") from None

    def save(self, snapshot: SavedSolve) -> None:
        best = snapshot.best
        content = self._header | {
            "point": best and _listed(best.point),
            "point_by": best and best.source,
            "bound": _number(snapshot.whole_bound),
            "closed_bound": _number(snapshot.closed_bound),
            "tolerance": snapshot.tolerance,
            "prices": None if snapshot.prices is None else _listed(snapshot.prices),
            "space": snapshot.space,
            "parts": [
                [
                    [_number(bound), _listed(lower), _listed(upper)]
                    for bound, lower, upper, _ in part
                ]
                for part in snapshot.parts
            ],
        }
        content["checksum"] = _checksum(content)
        self._read_own()
        save({self._path: json.dumps(content, allow_nan=False).encode()})


def _parsed(text: bytes) -> dict[str, Any]:
    try:
        saved = json.loads(text)
    except (ValueError, RecursionError):
        saved = None
    if not isinstance(saved, dict) or saved.get("format") != FORMAT:
        raise ContentError(f"is not a checkpoint, or not a whole one. {_REMEDY}")
    if saved.get("version") not in range(1, VERSION + 1):
        raise ContentError(
            f"is a checkpoint of version {saved.get('version')}, and this release reads up to "
            f"version {VERSION}. Upgrade pyomo_bilincut, or name another file"
        )
    if saved.pop("checksum", None) != _checksum(saved):
        raise ContentError(f"is a damaged checkpoint. {_REMEDY}")
    return saved


def _checksum(content: dict[str, Any]) -> int:
    """Nothing else could show that a part is missing, or that a bound was changed."""
    return zlib.crc32(json.dumps(content, sort_keys=True).encode())


def _snapshot(saved: dict[str, Any], problem: Problem, gap: Gap) -> SavedSolve:
    best = None
    if saved["point"] is not None:
        point = np.array(saved["point"], float)
        if fault(problem, point):  # The parts rest on it.
            return SavedSolve()
        best = Best(problem.objective_at(point), point, str(saved["point_by"]))
    if gap.relative < saved["gap"] or gap.absolute < (saved["tolerance"] or 0.0):
        # Parts were closed that this call has to search.
        return SavedSolve(best, float(saved["bound"]))
    parts = tuple(
        [OpenNode(float(bound), *np.array(ends, float)) for bound, *ends in part]
        for part in saved["parts"]
    )
    bounds = float(saved["bound"]), float(saved["closed_bound"])
    return SavedSolve(best, bounds[0], saved["space"], parts, bounds[1], saved["tolerance"])


def _number(value: float) -> float | str:
    """JSON has no infinity."""
    return float(value) if math.isfinite(value) else str(float(value))


def _listed(values: Any) -> list[float | str]:
    return list(map(_number, values.tolist()))
