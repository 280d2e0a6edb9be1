"""The steps of one solve. Each checks what it is told; `policy` puts them in order."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, cast

from pyomo_bilincut.core.muting import muted
from pyomo_bilincut.core.settings import CutKind, Settings, thread_count
from pyomo_bilincut.core.status import Status
from pyomo_bilincut.core.strengthening import Strengthening
from pyomo_bilincut.core.tolerances import FEASIBILITY_TOLERANCE, INFINITY
from pyomo_bilincut.engines.choice import choose, open_backend
from pyomo_bilincut.engines.options import Options
from pyomo_bilincut.engines.protocol import Claim
from pyomo_bilincut.modeling.problem import Problem
from pyomo_bilincut.modeling.verify import fault, held_point
from pyomo_bilincut.reductions.factorable import has_gained
from pyomo_bilincut.reductions.scaling import Scaling
from pyomo_bilincut.solving.companion import Companion
from pyomo_bilincut.solving.findings import Findings
from pyomo_bilincut.solving.own_search import OwnSearch

if TYPE_CHECKING:
    from pyomo_bilincut.engines.scip import ScipBackend
    from pyomo_bilincut.presolve.reformulation import Reformulation

# A later turn of our own search leaves the solver the rest of the time.
MOST_TURN_SHARE = 0.6


class Attempt:
    def __init__(self, problem: Problem, solver: Any, options: Options, started: float) -> None:
        self.problem = problem
        self.findings = Findings(problem, started)
        self._scaling = Scaling(problem)
        self.backend, note = choose(solver, self._scaling, options)
        self.findings.notes.append(note)
        # The solver's own options override the argument, for the cut loop too.
        self.options = replace(options, gap=min(self.backend.gap.relative, 1.0))
        self._solver = self.backend.name if solver == "auto" else solver
        self._earlier_nodes = 0
        self.solver_bound, self.solver_has_stopped = -math.inf, False
        self._companion: Companion | None = None
        self.search = OwnSearch(self.findings, self.options)
        # Set while the solver holds another program than the model's.
        self._changed: Reformulation | None = None
        # What the solver's bounds rest on. After a hand-over, that is the cut loop's proof.
        self._proof = self.findings.new_proof()

    @property
    def remaining(self) -> float:
        """The seconds left, which are infinite without a time limit."""
        limit = 0.0 if self._is_answered() else self.options.time_limit
        return math.inf if limit is None else max(0.0, limit - self.findings.seconds)

    def _is_answered(self) -> bool:
        return self._companion is not None and self._companion.has_answer

    @property
    def can_have_a_companion(self) -> bool:
        """Gurobi puts more threads to use by itself, and two logs at once could not be read."""
        is_main = threading.current_thread() is threading.main_thread()
        is_scip = self.backend.name == "scip" and self.backend.resumable
        return (
            is_scip and is_main and thread_count(self.options.threads) > 1 and not self.options.tee
        )

    def beside_the_plain_solver(self, head_start: float, search: Callable[[], Status]) -> Status:
        """Let the loaded solver run on, while `search` has the other threads."""
        plain, proof = cast("ScipBackend", self.backend), self._proof
        watch, status = partial(self.findings.watch, proof=proof), "time_limit"
        with muted():
            companion = self._companion = Companion(
                plain, self.remaining, watch, self._pause_solver
            )
            try:
                companion.wait(head_start)
                if not companion.has_answer:
                    self._take_companions_point()
                    status = search()
            except KeyboardInterrupt:
                status = "interrupted"
            finally:
                claim, self._companion = companion.finish(), None
                if self.backend is not plain:
                    self.backend.close()
                    self._earlier_nodes = self.findings.nodes or 0
                self.backend, self._proof, self._changed = plain, proof, None
        if status == "interrupted":
            claim = replace(claim, status="interrupted")
        elif status not in ("time_limit", "error") and claim.status in ("time_limit", "error"):
            self._judge(claim)
            is_closed = self.findings.gap_is_within(self.options.gap, self._slack)
            return cast(Status, status if status != "optimal" or is_closed else "feasible")
        return self._conclude(claim, self.run)

    def _pause_solver(self) -> None:
        if self._companion:
            cast("ScipBackend", self.backend).pause()

    def _take_companions_point(self) -> None:
        if self._companion and (point := self._companion.backend.latest_point) is not None:
            self.findings.offer(point)

    @property
    def _holds_cuts(self) -> bool:
        return self._proof is self.search.proof

    def start_from_held_values(self) -> None:
        """The model's own values, if they are feasible, are the first incumbent."""
        point = held_point(self.problem)
        if point is not None and not self.findings.offer(point):
            self.give_best_point()

    def give_best_point(self) -> None:
        self._take_companions_point()
        if (point := self.findings.point) is not None:
            if self._companion:
                self._companion.backend.waiting_point = point
            self.backend.start_from(self._changed.from_model(point) if self._changed else point)

    def run(self, seconds: float = math.inf, turn: float = math.inf) -> Status:
        """Let the solver go on within the time limit. After `turn` it pauses where that is free."""
        watch = partial(self.findings.watch, proof=self._proof)
        claim = self.backend.run(min(seconds, self.remaining), watch, turn)
        return self._conclude(claim, lambda: self.run(seconds, turn))

    def _conclude(self, claim: Claim, run_again: Callable[[], Status]) -> Status:
        findings = self.findings
        # A limit of the user's own, unlike the end of a turn, comes with a message.
        self.solver_bound, self.solver_has_stopped = claim.bound, bool(claim.message)
        if self._changed and claim.point is not None:
            claim = replace(claim, point=self._changed.to_model(claim.point))
        if claim.nodes is not None:
            findings.nodes = self._earlier_nodes + claim.nodes
        status, doubt = self._judge(claim)
        findings.watch()
        is_closed = status not in ("infeasible", "unbounded") and self._is_closed(claim)
        if status != "interrupted" and not is_closed and self._rescale_after(claim):
            self.restart()
            return run_again()

        findings.notes += [claim.message, doubt]
        if status == "interrupted":
            raise KeyboardInterrupt
        if status == "unbounded":
            return self._unbounded_or_infeasible()
        if is_closed:
            return "optimal"
        if status == "optimal":
            findings.notes.append(f"{self.backend.name} says optimal, but shows no such bound.")
            return "feasible" if self.remaining > 0 else "time_limit"
        return status

    def _is_closed(self, claim: Claim) -> bool:
        slack = self._slack if claim.status == "optimal" else 0.0
        return self.findings.gap_is_within(self.options.gap, slack)

    @property
    def _slack(self) -> float:
        """The solver measures the gap from its own point, and within its own tolerances."""
        size = max(self.findings.unit, abs(self.findings.objective))
        return FEASIBILITY_TOLERANCE * size + self.backend.gap.absolute

    def _judge(self, claim: Claim) -> tuple[Status, str]:
        """Take from a claim what stands up to the original model, and say what does not."""
        findings, name, doubt = self.findings, self.backend.name, ""
        if claim.point is not None and claim.status != "unbounded":
            if broken := findings.offer(claim.point):
                doubt = f"The point that {name} returned is not feasible: {broken}."
            elif claim.objective is not None:
                actual = self.problem.objective_at(claim.point)
                if findings.exceeds(actual, claim.objective):
                    doubt = f"The point that {name} returned is worse than it claims."
        elif claim.status == "optimal":
            doubt = f"{name} says optimal, but returned no point."

        if claim.status != "infeasible" and claim.bound < math.inf:
            findings.claim(self._proof, claim.bound, under_cutoff=self._holds_cuts)
        elif findings.point is not None:
            # The cuts keep the best point, so with them too this is numerical trouble.
            findings.refute(self._proof)
        elif self._holds_cuts:
            doubt = f"{name} found no point within the cuts, which is no proof."
        if self._proof.is_refuted:
            doubt = f"{name} ruled out a point that is feasible: the model is numerically hard."
        if doubt and claim.status not in ("time_limit", "interrupted"):
            return "error", doubt
        return claim.status, doubt

    def _rescale_after(self, claim: Claim) -> bool:
        """Whether other numbers may mend the claim. They are then what a restart loads."""
        present = self._scaling
        candidates = []
        is_broken = claim.point is not None and fault(self.problem, claim.point) is not None
        if is_broken and claim.status != "unbounded":
            candidates.append(replace(present, is_strict=True))
        if is_broken or claim.status == "unbounded":
            candidates.append(replace(present, infinity=INFINITY))
        for scaling in candidates if self.remaining > 0 else []:
            if scaling.gives_other_numbers(present):
                self._scaling = scaling
                return True
        return False

    def _unbounded_or_infeasible(self) -> Status:
        """A solver that finds a ray has not always looked for a point."""
        problem = self.problem
        is_boxed = ((problem.lower > -INFINITY) & (problem.upper < INFINITY)).all()
        if self.findings.point is not None and is_boxed and not problem.is_nonlinear_goal:
            self.findings.notes.append("The solver says unbounded, yet every variable has bounds.")
            return "error"
        if self.findings.bound > -math.inf:
            self.findings.notes.append("The solver says unbounded, yet a bound is known.")
            return "error"
        if self.findings.point is not None:
            return "unbounded"
        if self.problem.objective is None:
            return "infeasible"
        question = replace(self._scaling, problem=self.problem.without_objective())
        backend = open_backend(self._solver, question, self.options)
        try:
            claim = backend.run(self.remaining, lambda bound, objective: None)
        finally:
            backend.close()
        if claim.status == "interrupted":
            raise KeyboardInterrupt
        if claim.point is not None and not self.findings.offer(claim.point):
            return self._unbounded_or_infeasible()
        if claim.status in ("infeasible", "unbounded"):
            return "infeasible"
        self.findings.notes.append("The model is infeasible or unbounded; which is not known.")
        return "time_limit" if claim.status == "time_limit" else "error"

    def strengthen(self, cuts: CutKind, time_share: float) -> Strengthening:
        """Start our own search, for at most a share of the time that is left."""
        limits = Settings(
            cuts=cuts,
            time_limit=None if math.isinf(self.remaining) else time_share * self.remaining,
            threads=thread_count(self.options.threads) - (self._companion is not None),
            may_reformulate=self.problem.extraction.complete and self.backend.resumable,
            is_needless=self._is_answered,
        )
        return self.search.start(limits)

    def strengthen_again(self, seconds: float) -> Strengthening:
        """Let our own search go on, with what the solver has found."""
        self._take_companions_point()
        return self.search.go_on(min(seconds, MOST_TURN_SHARE * self.remaining))

    def hand_over(self, found: Strengthening) -> None:
        """Give a fresh solver accepted bounds and cuts, and the best point to start from."""
        problem, searched = self.search.problem, self.search.searched
        if searched.is_factorised:
            if not has_gained(found):
                return self.restart()
            problem, found = searched.for_solver(found, shares_parts=self._solver == "scip")
        self._load(problem)
        self._proof = self.search.proof
        if found.incumbent is not None:
            self._proof.cutoff = self.problem.objective_at(found.incumbent)
        self.backend.add(found)
        self.give_best_point()

    def restart(self) -> None:
        """Load the plain model afresh. The findings stay."""
        self._load(self.problem)
        self._proof = self.findings.new_proof()
        self.give_best_point()

    def _load(self, problem: Problem) -> None:
        scaling = replace(self._scaling, problem=problem)
        spent, self.backend = self.backend, open_backend(self._solver, scaling, self.options)
        if self._companion is None or spent is not self._companion.backend:
            spent.close()
        self.solver_bound = -math.inf
        self._changed = None if problem is self.problem else self.search.reformulation
        self._earlier_nodes = self.findings.nodes or 0
