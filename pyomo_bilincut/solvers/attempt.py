"""The steps of one solve. Each checks what it is told; `policy` puts them in order."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from pyomo_bilincut.modeling.report import make_report, round_reporter
from pyomo_bilincut.relaxation.strengthening import CutKind, Progress, Settings, Strengthening
from pyomo_bilincut.solvers.choice import open_search
from pyomo_bilincut.solvers.findings import Findings
from pyomo_bilincut.solvers.options import Options
from pyomo_bilincut.solvers.problem import Problem
from pyomo_bilincut.solvers.result import AGREEMENT_TOLERANCE, Status
from pyomo_bilincut.solvers.search import Outcome


class Attempt:
    def __init__(self, problem: Problem, solver: Any, options: Options, started: float) -> None:
        self.problem = problem
        self.options = options
        self.findings = Findings(problem, started)
        self.search = open_search(solver, problem, options)
        self._solver = self.search.name if solver == "auto" else solver
        self._earlier_nodes = 0
        # What the solver holds may exclude every point that is no better than this.
        self._cutoff = math.inf

    @property
    def remaining(self) -> float:
        """The seconds left, which are infinite without a time limit."""
        limit = self.options.time_limit
        return math.inf if limit is None else max(0.0, limit - self.findings.seconds)

    def run(self, seconds: float = math.inf) -> Status:
        """Let the solver go on, for no longer than the time limit allows."""
        findings = self.findings
        outcome = self.search.run(min(seconds, self.remaining), findings.watch)
        if outcome.nodes is not None:
            findings.nodes = self._earlier_nodes + outcome.nodes
        status = self._judge(outcome)
        findings.watch(findings.bound, findings.objective)
        if status == "interrupted":
            raise KeyboardInterrupt
        if status == "unbounded":
            return self._unbounded_or_infeasible()
        if status != "infeasible" and findings.gap_is_within(self.options.gap):
            return "optimal"
        return status

    def _judge(self, outcome: Outcome) -> Status:
        """Take from an outcome what stands up to the original model."""
        findings, name = self.findings, self.search.name
        findings.notes.append(outcome.message)
        doubt = None
        if outcome.point is not None and outcome.status != "unbounded":
            if broken := findings.offer(outcome.point):
                doubt = f"The point that {name} returned is not feasible: {broken}."
            elif outcome.objective is not None:
                actual = self.problem.objective_at(outcome.point)
                if _exceeds(actual, outcome.objective):
                    doubt = f"The point that {name} returned is worse than it claims."
        elif outcome.status == "optimal":
            doubt = f"{name} says optimal, but returned no point."

        bound = min(math.inf if outcome.status == "infeasible" else outcome.bound, self._cutoff)
        if _exceeds(bound, findings.objective):
            doubt = f"{name} ruled out a point that is feasible: the model is numerically hard."
        elif bound < math.inf:
            findings.bound = max(findings.bound, bound)
            if outcome.status == "infeasible":  # Nothing beats the known point.
                return "optimal"
        if doubt is None:
            return outcome.status
        findings.notes.append(doubt)
        return outcome.status if outcome.status in ("time_limit", "interrupted") else "error"

    def _unbounded_or_infeasible(self) -> Status:
        """A solver that finds a ray has not always looked for a point."""
        if self.findings.bound > -math.inf:
            self.findings.notes.append("The solver says unbounded, yet a bound is known.")
            return "error"
        if self.findings.point is not None:
            return "unbounded"
        if self.problem.objective is None:
            return "infeasible"
        question = self.problem.without_objective()
        search = open_search(self._solver, question, self.options)
        try:
            outcome = search.run(self.remaining, lambda bound, objective: None)
        finally:
            search.close()
        if outcome.status == "interrupted":
            raise KeyboardInterrupt
        if outcome.point is not None:
            return "unbounded"
        if outcome.status in ("infeasible", "unbounded"):
            return "infeasible"
        self.findings.notes.append("The model is infeasible or unbounded; which is not known.")
        return "time_limit" if outcome.status == "time_limit" else "error"

    def foretaste(self, cuts: CutKind, rounds: int, time_share: float) -> float:
        """The bound after a few rounds of cuts, which are then thrown away."""
        from pyomo_bilincut.relaxation.strengthen import strengthen

        limit, threads = self._share_of_time(time_share), self.options.threads
        settings = Settings(cuts, rounds, limit, tighten_bounds=False, threads=threads)
        bound = strengthen(self.problem.program, settings).bound
        return -math.inf if bound is None else bound

    def _share_of_time(self, share: float) -> float | None:
        return None if math.isinf(self.remaining) else share * self.remaining

    def strengthen(self, cuts: CutKind, time_share: float) -> Strengthening:
        """Run the cut loop for a share of the time that is left."""
        began = self.findings.seconds
        from pyomo_bilincut.relaxation.strengthen import strengthen

        findings, extraction = self.findings, self.problem.extraction
        reporter = round_reporter(extraction, self.options.tee)

        def on_round(progress: Progress) -> None:
            reporter(progress)
            if progress.bound is not None:
                findings.watch(progress.bound, math.inf)

        settings = Settings(
            cuts=cuts,
            time_limit=self._share_of_time(time_share),
            seed=self.options.seed,
            threads=self.options.threads,
            on_round=on_round,
            for_solve=extraction.complete,
            incumbent=findings.point if extraction.complete else None,
            gap=self.options.gap,
            known_bound=findings.bound,
        )
        found = strengthen(self.problem.program, settings)
        findings.report = make_report(extraction, found, findings.seconds - began, conic=False)
        return found

    def accept(self, found: Strengthening) -> bool:
        """Take the loop's point and bound. False where nothing of the loop's is to be relied on."""
        findings = self.findings
        if found.conflict is not None:
            return False
        if found.incumbent is not None and findings.offer(found.incumbent):
            return False
        if found.bound is not None and self.problem.program.has_objective:
            bound = min(found.bound, self._cutoff_of(found))
            if _exceeds(bound, findings.objective):
                findings.notes.append("The cuts ruled out a feasible point, so none were used.")
                return False
            findings.bound = max(findings.bound, bound)
        findings.watch(findings.bound, findings.objective)
        return True

    def hand_over(self, found: Strengthening) -> None:
        """Give the solver accepted bounds and cuts, and the best point to start from."""
        self._cutoff = self._cutoff_of(found)
        complete = self.problem.extraction.complete
        self.search.add(replace(found, incumbent=self.findings.point if complete else None))

    def restart(self) -> None:
        """Load the plain model afresh. The findings stay."""
        spent, self.search = self.search, open_search(self._solver, self.problem, self.options)
        spent.close()
        self._earlier_nodes = self.findings.nodes or 0
        self._cutoff = math.inf

    def _cutoff_of(self, found: Strengthening) -> float:
        return math.inf if found.incumbent is None else self.problem.objective_at(found.incumbent)


def _exceeds(value: float, limit: float) -> bool:
    """By more than feasibility tolerances explain."""
    return value > limit + AGREEMENT_TOLERANCE * max(1.0, abs(limit))
