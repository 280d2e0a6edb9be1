"""Our branch-and-cut within one solve: its turns, its report, and what of it stands a check."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.parameters import Parameters
from pyomo_bilincut.core.safety import misleads_solvers
from pyomo_bilincut.core.settings import Progress, Settings
from pyomo_bilincut.core.statistics import table
from pyomo_bilincut.core.strengthening import Strengthening
from pyomo_bilincut.engines.options import Options
from pyomo_bilincut.modeling.problem import Problem
from pyomo_bilincut.modeling.reporting.report import make_report, round_reporter
from pyomo_bilincut.reductions.factorable import Searched
from pyomo_bilincut.solving.findings import Findings

if TYPE_CHECKING:
    from pyomo_bilincut.presolve.reformulation import Reformulation
    from pyomo_bilincut.search.branch_and_cut import BranchAndCut

DISABLED: frozenset[str] = frozenset()


class OwnSearch:
    def __init__(self, findings: Findings, options: Options) -> None:
        self._findings, self._options = findings, options
        self._running: BranchAndCut | None = None
        self.proof = findings.new_proof()

    @cached_property
    def searched(self) -> Searched:
        return Searched(self._findings.problem)

    @property
    def has_products(self) -> bool:
        return len(self.searched.extraction.program.products) > 0

    @property
    def can_go_on(self) -> bool:
        return (
            self._running is not None and self.searched.takes_points and not self.proof.is_refuted
        )

    @property
    def tree_bound(self) -> float:
        return self._running.bound if self._running and self._running.nodes else -math.inf

    @property
    def reformulation(self) -> Reformulation | None:
        return None if self._running is None else self._running.reformulation

    @property
    def problem(self) -> Problem:
        """The one that the cuts and bounds are for."""
        plain, changed = self._findings.problem, self.reformulation
        return plain if changed is None else plain.with_program(changed.program)

    def start(self, limits: Settings) -> Strengthening:
        """Search within the caller's limits, from what is known so far."""
        findings, began = self._findings, self._findings.seconds
        from pyomo_bilincut.search.branch_and_cut import BranchAndCut

        searched = self.searched
        reporter = round_reporter(searched.extraction, self._options.tee)
        proof = self.proof = findings.new_proof()

        def on_round(progress: Progress) -> None:
            reporter(progress)
            if progress.bound is not None:
                findings.watch(progress.bound, proof=proof)

        self._limits, program = limits, searched.extraction.program
        self._running = search = BranchAndCut(
            program, self._parameters(limits), check_point=self._check, on_round=on_round
        )
        budget = Budget(None, limits.time_limit, limits.is_needless)
        search.solve_root(budget.share(0.3))
        return self._reported(self._turn(budget), began)

    def _turn(self, budget: Budget) -> Strengthening:
        search, point = self._running, self.searched.extended(self._findings.point)
        assert search is not None
        if point is not None:
            search.offer(point)
        if search.point is None or search.nodes:
            search.find_points(budget.step(min(0.3 * budget.left, 3.0)))
        search.raise_bound(budget.step(min(0.8 * budget.left, 6.0)), self._findings.bound)
        return search.strengthening(budget)

    @property
    def _check(self) -> Callable[[Floats], Floats | None] | None:
        return self.searched.checked if self.searched.is_factorised else None

    def _parameters(self, limits: Settings) -> Parameters:
        return Parameters(
            limits.cuts,
            threads=limits.threads,
            seed=self._options.seed,
            gap=self._options.gap,
            for_solve=self.searched.takes_points,
            disabled=DISABLED | (set() if limits.may_reformulate else {"ratio form"}),
        )

    def refutes_the_solver(self, seconds: float) -> bool:
        """Whether a quick look finds a point that the solver's answer rules out."""
        findings, program = self._findings, self.searched.extraction.program
        deadline = time.perf_counter() + seconds
        for neighbour in _integer_neighbours(findings):
            if time.perf_counter() >= deadline:
                return False
            if self._refutes(neighbour):
                return True
        seconds = deadline - time.perf_counter()
        # On tidy numbers too, a solver can lose all of a narrow feasible set.
        is_doubtful = findings.point is None or misleads_solvers(program)
        if not (seconds > 0 and self.searched.takes_points and is_doubtful):
            return False
        from pyomo_bilincut.search.second_opinion import best_point

        point = best_point(
            program,
            self._parameters(Settings()),
            Budget(None, seconds),
            self.searched.extended(findings.point),
            self._check,
        )
        return point is not None and self._refutes(point[: len(findings.problem.variables)])

    def _refutes(self, point: Floats) -> bool:
        findings = self._findings
        claimed = math.inf if findings.point is None else findings.bound
        # A gain within the tolerances is none, and the solver's point stays.
        is_better = findings.exceeds(claimed, findings.problem.objective_at(point))
        return is_better and not findings.offer(point)

    def go_on(self, seconds: float) -> Strengthening:
        assert self._running is not None
        findings = self._findings
        began = findings.seconds - (findings.report.seconds if findings.report else 0.0)
        return self._reported(self._turn(Budget(None, seconds, self._limits.is_needless)), began)

    def _reported(self, found: Strengthening, began: float) -> Strengthening:
        seconds = self._findings.seconds - began
        found = self.searched.selected(found, clears=self._options.cuts == "hull")
        extraction = (self.problem if self.reformulation else self.searched).extraction
        report = make_report(extraction, found, seconds, conic=False)
        if self.reformulation:
            note = "Streams that are split by fractions were solved in ratios, such as (load/flow)."
            report = replace(report, notes=(*report.notes, note))
        if self._options.tee and found.statistics:
            print(table(found.statistics), flush=True)
        self._findings.report = report
        return found

    def accept(self, found: Strengthening) -> bool:
        """Take its point and bound. False where nothing of it is to be relied on."""
        findings, proof = self._findings, self.proof
        if found.conflict is not None and findings.point is None:
            return False
        proof.is_reported = True
        if found.conflict is not None:
            findings.refute(proof)
        elif found.incumbent is not None and findings.offer(found.incumbent):
            proof.is_reported = False
            findings.refute(proof)
            self._report_unused()
        elif self.searched.extraction.program.has_objective:
            # The loop's cutoff leaves its own point inside, so its bounds hold for that too.
            for bound in (found.initial_bound, found.bound):
                findings.claim(proof, -math.inf if bound is None else bound)
        findings.watch()
        return not proof.is_refuted

    def _report_unused(self) -> None:
        if (report := self._findings.report) is not None:
            note = "The cuts were not used: they rest on a point that fails the check."
            self._findings.report = replace(report, bound=None, notes=(*report.notes, note))


def _integer_neighbours(findings: Findings) -> Iterator[Floats]:
    """The best point, with one integer moved by one to its cheaper side."""
    program, point = findings.problem.program, findings.point
    if point is None or findings.problem.is_nonlinear_goal:
        return
    own = point[: program.size]
    moved = own - np.sign(program.cost[: program.size]) * program.integer
    for index in np.flatnonzero(
        (moved != own) & (program.lower <= moved) & (moved <= program.upper)
    ):
        neighbour = point.copy()
        neighbour[index] = moved[index]
        yield neighbour
