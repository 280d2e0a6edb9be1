"""What `solve`, `compare` and `bound` return."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

from pyomo_bilincut.core.status import Status
from pyomo_bilincut.core.tolerances import AGREEMENT_TOLERANCE
from pyomo_bilincut.solving.printing import figure, result_text
from pyomo_bilincut.stored import Record

if TYPE_CHECKING:
    from pyomo_bilincut.diagnosis.advice import Advice
    from pyomo_bilincut.diagnosis.conflict import Conflict
    from pyomo_bilincut.modeling.reporting.report import Report
    from pyomo_bilincut.modeling.solution import NearestMiss, Solution

# Seconds since the call began, the bound, and the best objective so far.
TracePoint = tuple[float, float | None, float | None]

# An objective and a bound this near each other leave no gap.
ROUNDING_GAP = 1e-9


def relative_gap(
    objective: float | None, bound: float | None, tolerance: float = ROUNDING_GAP
) -> float | None:
    """The distance between an objective and a bound, relative to the larger of the two."""
    if objective is None or bound is None:
        return None
    distance = abs(objective - bound)
    return 0.0 if distance <= tolerance else distance / max(abs(objective), abs(bound))


@dataclass(frozen=True)
class Result(Record):
    """The outcome of one solve. `objective` and `bound` are `None` where there is none."""

    status: Status
    objective: float | None
    bound: float | None
    seconds: float
    nodes: int | None
    solver: str
    report: Report | None = None
    message: str = ""
    trace: tuple[TracePoint, ...] = field(default=(), repr=False)
    work: float = 0.0
    # "start" for the model's own values, "bilincut" for our search, or the solver's name.
    point_by: str | None = None
    bound_by: str | None = None
    # The best first.
    solutions: tuple[Solution, ...] = field(default=(), repr=False)
    # An optimum near 0 is known only to this distance, which then counts as no gap.
    tolerance: float = field(default=0.0, repr=False)
    # Why the model is infeasible, and what holds a gap open.
    conflict: Conflict | None = field(default=None, repr=False)
    advice: Advice | None = field(default=None, repr=False)
    # With the status "time_limit": "time", "work", or "solver" for a limit in `solver_options`.
    limit: str | None = field(default=None, repr=False)
    # With no solution and no proof, the least infeasible point that was found.
    nearest_miss: NearestMiss | None = field(default=None, repr=False)

    @property
    def gap(self) -> float | None:
        return relative_gap(self.objective, self.bound, max(self.tolerance, ROUNDING_GAP))

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain JSON values, without the trace."""
        return {
            "status": self.status,
            "limit": self.limit,
            "objective": self.objective,
            "bound": self.bound,
            "gap": self.gap,
            "seconds": self.seconds,
            "nodes": self.nodes,
            "work": self.work,
            "solver": self.solver,
            "point_by": self.point_by,
            "bound_by": self.bound_by,
            "message": self.message,
            "conflict": self.conflict and json.loads(json.dumps(asdict(self.conflict))),
            "advice": self.advice and json.loads(json.dumps(asdict(self.advice))),
            "nearest_miss": self.nearest_miss and dict(self.nearest_miss.violations),
            "report": None if self.report is None else self.report.to_dict(),
        }

    def cells(self) -> dict[str, str]:
        """The figures that a table shows, as text."""
        return {
            "status": self.status,
            "objective": figure(self.objective),
            "bound": figure(self.bound),
            "gap": figure(self.gap, ".3%"),
            "nodes": figure(self.nodes, "d"),
            "seconds": figure(self.seconds, ".2f"),
        }

    def __str__(self) -> str:
        return result_text(self)

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        """A notebook shows the report's notes too."""
        printer.text("\n".join([str(self), *(self.report.notes if self.report else ())]))


@dataclass(frozen=True)
class Comparison(Record):
    """One model solved without cuts and with them, by the same solver and settings."""

    baseline: Result
    strengthened: Result
    maximize: bool = False
    # Both sides began from a feasible solution that the model held.
    warm_start: bool = False

    @property
    def speedup(self) -> float:
        """The baseline's seconds over the strengthened solve's."""
        return self.baseline.seconds / self.strengthened.seconds

    @property
    def contradiction(self) -> str | None:
        """How the two results rule each other out, if they do."""
        sides = [("baseline", self.baseline), ("strengthened", self.strengthened)]
        sign = -1.0 if self.maximize else 1.0
        for (name, result), (other_name, other) in (sides, sides[::-1]):
            if other.status == "unbounded":
                if result.status in ("optimal", "infeasible"):
                    return f"the {name} solve is {result.status}, the {other_name} unbounded"
                continue
            if other.objective is None:
                continue
            found = f"the {other_name} solve found a solution of value {other.objective:.10g}"
            if result.status == "infeasible":
                return f"the {name} solve says infeasible, but {found}"
            margin = AGREEMENT_TOLERANCE * max(1.0, abs(other.objective))
            if result.bound is not None and sign * (result.bound - other.objective) > margin:
                return f"the {name} solve claims the bound {result.bound:.10g}, but {found}"
        return None

    def to_dict(self) -> dict[str, Any]:
        return {
            "baseline": self.baseline.to_dict(),
            "strengthened": self.strengthened.to_dict(),
            "speedup": self.speedup,
            "warm_start": self.warm_start,
            "contradiction": self.contradiction,
        }

    def __str__(self) -> str:
        left, right = self.baseline.cells(), self.strengthened.cells()
        lines = [f"{self.baseline.solver:<10} {'baseline':>16} {'strengthened':>16}"]
        lines += [f"{name:<10} {left[name]:>16} {right[name]:>16}" for name in left]
        verdict = f"speedup: {self.speedup:.2f}x"
        if "time_limit" in (self.baseline.status, self.strengthened.status):
            verdict += " (a limit was reached, so compare the gaps too)"
        lines.append(verdict)
        if self.warm_start:
            lines.append(
                "Both sides had a warm start: the model's values are a feasible solution. "
                "To compare from nothing, call compare before any solve."
            )
        for name, result in (("baseline", self.baseline), ("strengthened", self.strengthened)):
            if result.message:
                lines.append(f"{name}: {result.message}")
        if self.contradiction:
            lines.append(f"CONTRADICTION: {self.contradiction}. Trust neither result.")
        return "\n".join(lines)

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        printer.text(str(self))


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a solve. `results` holds what is known, the stopped solve last."""

    def __init__(self, *results: Result) -> None:
        super().__init__(*results)
        self.results = results
