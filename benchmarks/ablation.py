"""`bc.solve` without one of its parts."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext
from typing import Any
from unittest.mock import patch

from pyomo_bilincut.heuristics import registry as heuristics
from pyomo_bilincut.presolve.implied_rows import Extension
from pyomo_bilincut.propagation import members as propagators
from pyomo_bilincut.search import root
from pyomo_bilincut.search.tree import Tree
from pyomo_bilincut.separation import members as separators

_LISTS = [(separators, "SEPARATORS"), (propagators, "PROPAGATORS"), (heuristics, "HEURISTICS")]
_STAND_INS = {
    "implied-rows": (root, "with_implied_rows", lambda program, box: Extension(program, program)),
    "exclusive-flows": (root, "exclusive_flow_rows", lambda program: []),
    "ratios": (root, "find_splits", lambda *_: []),
    "tree": (Tree, "grow", lambda tree, *_: setattr(tree, "pays", False)),
}
PARTS = [*(member.name for home in _LISTS for member in getattr(*home)), *_STAND_INS]


def without(part: str | None) -> AbstractContextManager[Any]:
    for home in _LISTS:
        others = [member for member in getattr(*home) if member.name != part]
        if len(others) < len(getattr(*home)):
            return patch.object(*home, others)
    return nullcontext() if part is None else patch.object(*_STAND_INS[part])
