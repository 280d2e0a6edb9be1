"""What is known about a problem so far, from every run of a solver and from the cut loop."""

from __future__ import annotations

import math
import time
from typing import TYPE_CHECKING

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.solvers.checking import fault, tidied
from pyomo_bilincut.solvers.problem import Problem
from pyomo_bilincut.solvers.result import Result, Status, TracePoint, relative_gap

if TYPE_CHECKING:
    from pyomo_bilincut.modeling.report import Report

# A bound alone enters the trace once the time has grown by this factor: some hundred points an
# hour, spread evenly on a logarithmic axis.
TRACE_GROWTH = 1.03


class Findings:
    """The best checked point and the best proven bound, for minimising."""

    def __init__(self, problem: Problem, started: float) -> None:
        self.problem = problem
        self.point: Floats | None = None
        self.objective = math.inf
        self.bound = -math.inf
        self.nodes: int | None = None
        self.report: Report | None = None
        self.notes: list[str] = []
        self._started = started
        self._trace: list[tuple[float, float, float]] = []

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    def offer(self, point: Floats) -> str | None:
        """Keep the point if it is feasible and the best yet. Returns what it breaks, if any."""
        point = tidied(self.problem, point)
        broken = fault(self.problem, point)
        if broken is None and (objective := self.problem.objective_at(point)) < self.objective:
            self.point, self.objective = point, objective
        return broken

    def gap_is_within(self, gap: float) -> bool:
        if self.point is None or self.problem.objective is None:
            return self.point is not None
        reached = relative_gap(self.objective, min(self.bound, self.objective))
        return reached is not None and reached <= gap

    def watch(self, bound: float, objective: float) -> None:
        """Note a running solver's figures, for the trace alone: they are not checked."""
        when, last_bound, last_objective = (
            self._trace[-1] if self._trace else (0, -math.inf, math.inf)
        )
        bound = max(bound, self.bound, last_bound)
        objective = min(objective, self.objective, last_objective)
        now = self.seconds
        if objective < last_objective or (bound > last_bound and now > when * TRACE_GROWTH):
            self._trace.append((now, bound, objective))

    def result(self, status: Status, solver: str) -> Result:
        if status in ("infeasible", "unbounded"):
            self.point, self.objective, self.bound = None, math.inf, -math.inf
        shown = self.problem.in_model_sense
        # Cuts that rely on a known point hold only for better points, hence the cap.
        bound, seconds = min(self.bound, self.objective), self.seconds
        trace: list[TracePoint] = [
            (when, shown(min(then, bound)), shown(max(objective, self.objective)))
            for when, then, objective in [*self._trace, (seconds, bound, self.objective)]
        ]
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
