"""Bound and objective over the time of a solve. Nothing is decided by it."""

from __future__ import annotations

import math
import threading

from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.solving import progress
from pyomo_bilincut.solving.result import TracePoint
from pyomo_bilincut.solving.state import Proof, SolveState

# A bound alone enters once the time has grown by this factor: some hundred points an hour, spread
# evenly on a logarithmic axis.
GROWTH = 1.03


class Trace:
    def __init__(self, state: SolveState, budget: Budget) -> None:
        self._state, self._budget = state, budget
        self._listener = progress.listener()
        self._entries: list[tuple[float, Proof, float, float]] = []
        self._last: tuple[float, Proof, float, float] = (0.0, Proof(""), -math.inf, math.inf)
        self._lock = threading.Lock()

    def watch(self, proof: Proof, bound: float, objective: float) -> None:
        """Note a running engine's figures, from any thread. They are not checked yet."""
        with self._lock:
            when, last_proof, last_bound, last_objective = self._last
            bound, now = proof.counted(bound), self._budget.seconds
            is_higher = bound > last_proof.counted(last_bound)
            if not (objective < last_objective or (is_higher and now > when * GROWTH)):
                return
            proof, bound = (proof, bound) if is_higher else (last_proof, last_bound)
            objective = min(objective, last_objective)
            self._last = now, proof, bound, objective
            self._entries.append(self._last)
        if self._listener:
            shown = self._state.problem.in_model_sense
            self._listener(progress.ShownFigures(shown(min(bound, objective)), shown(objective)))

    def points(self, seconds: float, bound: float, objective: float) -> tuple[TracePoint, ...]:
        """Up to the final figures, and without what those show to be wrong."""
        shown, reached = self._state.problem.in_model_sense, -math.inf
        trace: list[TracePoint] = []
        for when, proof, then, best in list(self._entries):
            reached = max(reached, min(proof.counted(then), bound))
            trace.append((min(when, seconds), shown(reached), shown(max(best, objective))))
        return (*trace, (seconds, shown(bound), shown(objective)))
