"""The bound of a model's last solve, which still holds if the model has only become tighter."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.budget import Work
from pyomo_bilincut.solving.driver import Driver

NOTE = "The model has only become tighter since its last solve, so that solve's bound still holds."
# A unit is a node of a nonlinear body.
COMPARING = Work("comparing with the last solve", 0.0, 5e-6)


class _Record(NamedTuple):
    # All but the bounds and the constraints' sides, and then those, each as an upper limit.
    shape: str
    limits: Floats
    bound: float
    source: str


_records: WeakKeyDictionary[Any, _Record] = WeakKeyDictionary()


class LastSolve:
    """Made before the driver runs, which it gives the bound."""

    def __init__(self, model: Any, driver: Driver) -> None:
        self._model, self._state = model, driver.state
        self._shape, self._limits = _shape_and_limits(driver)
        last = _records.pop(model, None)
        self._proof = None
        if last is not None and last.shape == self._shape:
            # An unchanged model is solved anew: its user wants a check, or a timing.
            is_tighter = (self._limits <= last.limits).all() and (self._limits < last.limits).any()
            if is_tighter:
                self._proof = self._state.new_proof(last.source)
                self._state.claim(self._proof, last.bound)

    def supersede(self) -> None:
        """By the solve that has just ended."""
        state = self._state
        if (proof := state.best_proof) is None or state.point is None:
            return
        if proof is self._proof:
            state.notes.append(NOTE)
        _records[self._model] = _Record(self._shape, self._limits, state.bound, proof.source)


def _shape_and_limits(driver: Driver) -> tuple[str, Floats]:
    model = driver.state.problem.model
    program, rows = model.program, model.program.rows
    lower, upper = np.reshape([(row.lower, row.upper) for row in model.nonlinear], (-1, 2)).T
    nothing = np.empty(0)
    bare = replace(
        model,
        program=replace(program, lower=nothing, upper=nothing, rows=rows.between(nothing, nothing)),
        nonlinear=[row._replace(lower=0.0, upper=0.0) for row in model.nonlinear],
    )
    limits = -program.lower, program.upper, -rows.lower, rows.upper, -lower, upper
    origins = repr(np.ravel(model.origins).tolist())
    return bare.digest(driver.plain.solver.name, origins), np.concatenate(limits)
