"""What is known about a problem so far, from every run of a solver and from the cut loop."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.tolerances import AGREEMENT_TOLERANCE
from pyomo_bilincut.modeling.problem import Problem
from pyomo_bilincut.modeling.sizes import objective_unit
from pyomo_bilincut.modeling.verify import fault, tidied
from pyomo_bilincut.solving import progress
from pyomo_bilincut.solving.result import (
    ROUNDING_GAP,
    Result,
    Status,
    TracePoint,
)

if TYPE_CHECKING:
    from pyomo_bilincut.modeling.reporting.report import Report

# A bound alone enters the trace once the time has grown by this factor: some hundred points an
# hour, spread evenly on a logarithmic axis.
TRACE_GROWTH = 1.03

_REFUTED_NOTE = "The cuts ruled out a feasible point, so they and their bounds were dropped."


@dataclass(eq=False)
class Proof:
    """Bounds that stand or fall together: one search's, or all that rest on one set of cuts."""

    # It holds for every point.
    plain: float = -math.inf
    # It was found where only the points below the cutoff were kept, so it alone may pass that.
    under_cutoff: float = -math.inf
    cutoff: float = math.inf
    is_refuted: bool = False
    # Whether the report describes it.
    is_reported: bool = False

    @property
    def bound(self) -> float:
        if self.is_refuted:
            return -math.inf
        return max(self.plain, min(self.under_cutoff, self.cutoff))


class Findings:
    """The best checked point and the best bound that no such point passes, for minimising."""

    def __init__(self, problem: Problem, started: float) -> None:
        self.problem = problem
        self.point: Floats | None = None
        self.objective = math.inf
        self.nodes: int | None = None
        self.report: Report | None = None
        self.notes: list[str] = []
        self.unit = objective_unit(problem)
        self._started = started
        self._listener = progress.listener()
        self._proofs: list[Proof] = []
        self._trace: list[tuple[float, Proof | None, float, float]] = []
        self._traced = (0.0, -math.inf, math.inf)

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    @property
    def bound(self) -> float:
        return max((proof.bound for proof in self._proofs), default=-math.inf)

    def new_proof(self) -> Proof:
        self._proofs.append(Proof())
        return self._proofs[-1]

    def claim(self, proof: Proof, bound: float, *, under_cutoff: bool = False) -> None:
        """Add a bound to a proof. The best point may refute the proof, now or later."""
        if under_cutoff:
            proof.under_cutoff = max(proof.under_cutoff, bound)
        else:
            proof.plain = max(proof.plain, bound)
        self._test_proofs()

    def refute(self, proof: Proof) -> None:
        proof.is_refuted = True
        when, _, objective = self._traced
        self._traced = (when, -math.inf, objective)
        if proof.is_reported:
            self.notes.append(_REFUTED_NOTE)
        if proof.is_reported and self.report is not None:
            self.report = replace(
                self.report,
                initial_bound=None,
                bound=None,
                cuts=0,
                tightened=(),
                inequalities=(),
                notes=(_REFUTED_NOTE,),
            )

    def offer(self, point: Floats) -> str | None:
        """Keep the point if it is feasible and the best yet. Returns what it breaks, if any."""
        point = tidied(self.problem, point)
        broken = fault(self.problem, point)
        if broken is None and (objective := self.problem.objective_at(point)) < self.objective:
            self.point, self.objective = point, objective
            self._test_proofs()
        return broken

    def _test_proofs(self) -> None:
        for proof in self._proofs:
            if self.exceeds(proof.bound, self.objective):
                self.refute(proof)

    def exceeds(self, value: float, limit: float) -> bool:
        """By more than feasibility tolerances explain."""
        return value > limit + AGREEMENT_TOLERANCE * max(self.unit, abs(limit))

    def gap_is_within(self, gap: float, slack: float = 0.0) -> bool:
        """Whether the point is within the relative `gap` of the bound, and `slack` more."""
        if self.point is None or self.problem.objective is None:
            return self.point is not None
        bound = min(self.bound, self.objective)
        allowed = gap * max(abs(self.objective), abs(bound)) + slack
        rounding = ROUNDING_GAP * min(self.unit, 1.0)
        return bound > -math.inf and self.objective - bound <= max(allowed, rounding)

    def watch(
        self, bound: float = -math.inf, objective: float = math.inf, proof: Proof | None = None
    ) -> None:
        """Note the present figures, and a running search's, which are for the trace alone."""
        when, last_bound, last_objective = self._traced
        best = max(self._proofs, key=lambda proof: proof.bound, default=None)
        if best is not None and (best.bound >= bound or (proof and proof.is_refuted)):
            proof, bound = best, best.bound
        objective = min(objective, self.objective, last_objective)
        now = self.seconds
        if objective < last_objective or (bound > last_bound and now > when * TRACE_GROWTH):
            self._trace.append((now, proof, bound, objective))
            self._traced = (now, max(bound, last_bound), objective)
        if self._listener:
            shown, reached = self.problem.in_model_sense, min(max(bound, last_bound), objective)
            self._listener(progress.Standing(shown(reached), shown(objective)))

    def result(self, status: Status, solver: str) -> Result:
        if status in ("infeasible", "unbounded"):
            self.point, self.objective, self._proofs = None, math.inf, []
        shown = self.problem.in_model_sense
        # A bound that stands passes the point by tolerances at the most.
        bound, seconds = min(self.bound, self.objective), self.seconds
        trace: list[TracePoint] = []
        reached = -math.inf
        for when, proof, then, objective in [*self._trace, (seconds, None, bound, self.objective)]:
            if not (proof and proof.is_refuted):
                reached = max(reached, min(then, bound))
            trace.append((when, shown(reached), shown(max(objective, self.objective))))
        return Result(
            status=status,
            objective=shown(self.objective),
            bound=shown(bound),
            seconds=seconds,
            nodes=self.nodes,
            solver=solver,
            report=self.report,
            message=" ".join(dict.fromkeys(filter(None, self.notes))),
            trace=tuple(trace),
        )
