"""The bound of a model's last solve, which still holds if the model has only become tighter."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.budget import Work
from pyomo_bilincut.core.program import digest
from pyomo_bilincut.solving.driver import Driver
from pyomo_bilincut.solving.structure import structure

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
    problem = driver.state.problem
    program, rows = problem.program, problem.program.rows
    lower, upper = np.reshape([sides for _, _, sides in problem.nonlinear_bodies], (-1, 2)).T
    nothing = np.empty(0)
    bare = replace(program, lower=nothing, upper=nothing, rows=rows.between(nothing, nothing))
    shape = digest(bare, problem.integer, structure(problem), driver.plain.solver.name)
    limits = -problem.lower, problem.upper, -rows.lower, rows.upper, -lower, upper
    return shape, np.concatenate(limits)
