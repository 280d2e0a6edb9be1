"""One model in one solver, and what of its claims stands up to the user's model."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.status import Status
from pyomo_bilincut.core.tolerances import HUGE, INFINITY
from pyomo_bilincut.engines.protocol import Claim, Solver, Watcher
from pyomo_bilincut.modeling.verify import tidied
from pyomo_bilincut.reductions.chain import Chain
from pyomo_bilincut.solving.state import Proof, SolveState

# The plain solver is told of a point that closes this share of its own gap.
TELLING_SHARE = 0.25


class SolverRun:
    """With a `chain` the solver holds our cuts, and its model is another than the user's."""

    def __init__(
        self, solver: Solver, state: SolveState, proof: Proof, chain: Chain | None = None
    ) -> None:
        self.solver, self.proof, self._state = solver, proof, state
        self._holds_cuts, self._chain = chain is not None, chain or Chain()
        self._known_objective = math.inf
        self.can_go_on = True
        self.status: Status = "time_limit"
        self.nodes: int | None = None
        # Its best point, if that fails the check.
        self.broken_point: Floats | None = None
        self.notes: list[str] = []

    def take_turn(
        self, budget: Budget, watch: Watcher, meanwhile: Callable[[], Any] = bool
    ) -> None:
        state = self._state
        if self._wants_our_point:
            self._known_objective = state.objective
            if (start := self._chain.apply(state.point)) is not None:
                self.solver.start_from(start)
        self.judge(self.solver.run(budget, watch, meanwhile))

    @property
    def _wants_our_point(self) -> bool:
        """A point sends a running solver down another path, which is as often worse as better."""
        known, best = self._known_objective, self._state.objective
        if known == math.inf or self._holds_cuts or not self.solver.abilities.can_pause:
            return best < known or not self.solver.abilities.can_pause
        return known - best > TELLING_SHARE * (known - max(self.proof.claimed, known - abs(known)))

    def judge(self, claim: Claim) -> None:
        state, name = self._state, self.solver.name
        if claim.point is not None and self._is_at_infinity(claim.point):
            message = f"{name} reached the largest numbers it has: the model may be unbounded."
            status = claim.status if claim.status == "unbounded" else "error"
            claim = replace(claim, status=status, bound=-math.inf, message=message, can_go_on=False)
            self.proof.refute()
        if claim.is_unsound:
            self.proof.refute()
        doubt = self._doubt_of_point(claim)
        if claim.point is not None and self.broken_point is None and claim.status != "unbounded":
            found = state.problem.objective_at(
                tidied(state.problem, self._chain.invert(claim.point))
            )
            self._known_objective = min(self._known_objective, found)

        is_empty = claim.status == "infeasible" or claim.bound == math.inf
        if is_empty and self._holds_cuts:
            # On a badly scaled model, tight bounds and cuts can make a solver miss every point.
            self.proof.refute()
            doubt = f"With the cuts, {name} found no solution, which is no proof."
        elif claim.status != "unbounded":
            state.claim(self.proof, math.inf if is_empty else claim.bound)
        if claim.status == "optimal" and not self.proof.is_refuted:
            state.allow_for_tolerances(self.solver.gap.absolute)

        self.nodes, self.can_go_on = claim.nodes, claim.can_go_on
        self.notes = [claim.message, doubt]
        is_final = claim.status not in ("time_limit", "interrupted")
        self.status = "error" if doubt and is_final else claim.status

    def _is_at_infinity(self, point: Floats) -> bool:
        problem = self._state.problem
        limit = np.where(point < 0, -problem.lower, problem.upper)
        return bool(((abs(point) >= HUGE) & (limit >= INFINITY)).any())

    def _doubt_of_point(self, claim: Claim) -> str:
        state, name = self._state, self.solver.name
        self.broken_point = None
        for earlier in claim.earlier_points:
            state.offer(self._chain.invert(earlier), name)
        if claim.point is None or claim.status == "unbounded":
            is_owed = claim.status == "optimal"
            return f"{name} says optimal, but returned no solution." * is_owed
        point = self._chain.invert(claim.point)
        if broken := state.offer(point, name):
            self.broken_point = point
            return f"The solution that {name} returned is not feasible: {broken}."
        if claim.objective is not None and state.exceeds(state.objective, claim.objective):
            self.broken_point = point
            return f"The solution that {name} returned is worse than it claims."
        return ""
