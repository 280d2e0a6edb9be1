"""A test of SCIP's presolve on a model that holds our cuts, against the solutions that we know.

A false bound shows only once a better solution is found. A false reduction shows sooner, since it
rules out poor solutions too.
"""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
import pyscipopt

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.safety import plain_difference

# With these SCIP stops after its presolve, which must then keep every solution.
_SETTINGS = {
    "limits/nodes": 0,
    "misc/allowstrongdualreds": False,
    "misc/allowweakdualreds": False,
    "misc/usesymmetry": 0,
}


class PresolveAudit:
    """The bounds that presolve derives on a copy of the model, from the constraints alone."""

    def __init__(self, model: Any, variables: list[Any]) -> None:
        self._lower, self._upper = np.full(len(variables), -np.inf), np.full(len(variables), np.inf)
        copy = pyscipopt.Model(sourceModel=model, origcopy=True)
        with suppress(Exception):  # PySCIPOpt raises no narrower class. The solve reports it.
            copy.hideOutput()
            copy.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
            copy.setParams(_SETTINGS)
            copy.optimizeNogil()
            self._read(copy, variables)
        copy.free()

    def _read(self, copy: Any, variables: list[Any]) -> None:
        if copy.getStatus() == "infeasible":
            self._lower, self._upper = self._upper, self._lower
        elif copy.getStatus() == "nodelimit":
            named = {variable.name: variable for variable in copy.getVars()}
            presolved = [copy.getTransformedVar(named[variable.name]) for variable in variables]
            self._lower = np.array([variable.getLbGlobal() for variable in presolved])
            self._upper = np.array([variable.getUbGlobal() for variable in presolved])

    def rules_out(self, point: Floats) -> bool:
        """By more than tolerances explain."""
        room = 10 * plain_difference(point)
        return bool(((point + room < self._lower) | (point - room > self._upper)).any())
