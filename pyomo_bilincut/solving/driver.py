"""The one loop of a solve: ask the schedule for a step, take it, and note what came of it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.budget import Budget, Work
from pyomo_bilincut.core.ctrl_c import keeping_ctrl_c
from pyomo_bilincut.core.parameters import thread_count
from pyomo_bilincut.core.sharing import Track
from pyomo_bilincut.core.status import Status
from pyomo_bilincut.core.tolerances import INFINITY
from pyomo_bilincut.engines.blind_spots import blind_spot
from pyomo_bilincut.engines.native import NativeEngine
from pyomo_bilincut.engines.options import Options
from pyomo_bilincut.engines.protocol import Claim, Solver
from pyomo_bilincut.engines.scaling import Scaling
from pyomo_bilincut.errors import SolverUnavailableError
from pyomo_bilincut.modeling.verify import held_point
from pyomo_bilincut.reductions.factorable import FACTORISING
from pyomo_bilincut.solving.runs import SolverRun
from pyomo_bilincut.solving.schedule import (
    SHORTEST_TURN,
    Action,
    Situation,
    Step,
    is_a_gain,
    next_step,
    opens_locally,
    shortened,
    wants_a_convex_tree,
    wants_blocks,
    while_waiting,
)
from pyomo_bilincut.solving.state import Proof, SolveState
from pyomo_bilincut.solving.trace import Trace

TURN = Work("turn", 1e-3)
# By the entries of the model.
LOADING = Work("loading", 2e-3, 1e-5)
# The most work for the bound beside a model's poles, and for mending one point.
COVERING, REPAIR = 1.0, 0.3
# The root serves every engine, so this much of its work is not held against our tree.
COMMON_ROOT = 0.4
START = "start"


class _SolvedMeanwhileError(Exception):
    """Stops the solver within its turn. Nothing of that turn counts, so the run still repeats."""


class Driver:
    def __init__(
        self,
        scaling: Scaling,
        solver: Solver,
        open_solver: Callable[[Scaling], Solver],
        native: NativeEngine,
        options: Options,
        budget: Budget,
    ) -> None:
        """`solver` holds the plain model, and is closed with any others that `run` opens."""
        self.state = SolveState(scaling.problem, options.solutions)
        self.native, self.options = native, options
        self.budget, self.trace = budget, Trace(self.state, budget)
        self._scaling, self._open_solver = scaling, open_solver
        least = solver.abilities.smallest_coefficient
        self.blind_spot = blind_spot(scaling, least, budget.step(COVERING))
        self.own_proof = self.state.new_proof(native.name)
        proof = self.state.new_proof(solver.name, self.blind_spot.bound)
        self.plain = SolverRun(solver, self.state, proof)
        self.strengthened: SolverRun | None = None
        self._local_proof = self.state.new_proof(native.name)
        self.block_proof = self.state.new_proof(native.name)
        self._may_seek_blocks = Action.BLOCKS.value not in options.disabled
        self._now = Situation(
            local=Track(
                can_go_on=native.is_nonlinear and Action.LOCAL.value not in options.disabled
            ),
            has_integers=bool(scaling.problem.integer.any()),
            may_search=options.cuts is not None,
            can_pause=solver.abilities.can_pause,
            can_try_quickly=solver.abilities.can_try_quickly,
            has_a_free_core=solver.abilities.leaves_cores_free
            and thread_count(options.threads) > 1,
        )
        self._own_claim: Claim | None = None
        # Of solvers that are closed, and of other processes.
        self.other_nodes = 0
        self._ending: Status | None = None
        self._has_sought_more, self._tree_turn_left = False, 0.0

    def run(
        self, on_step: Callable[[], Any] = bool, take_step: Callable[[], bool] | None = None
    ) -> Status:
        """`on_step` is called between steps, and ends the solve by returning True."""
        try:
            if (start := held_point(self.state.problem)) is not None:
                self.state.offer(start, START)
            with keeping_ctrl_c():
                while (take_step or self.take_step)():
                    self.trace.watch(self.state.best_proof or self.own_proof, *self._figures)
                    if on_step() and not self.is_answered:
                        return "interrupted"
        except KeyboardInterrupt:
            if self.has_searched:
                self._note_own(self.native.claim())
            return "interrupted"
        finally:
            for run in self._runs:
                run.solver.close()
        return self.status()

    def take_step(self, *, is_short: bool = False) -> bool:
        """False if there is none left. Short steps let others hear from it often."""
        step = next_step(now := self._situation())
        # A pass of range reduction shows its worth only in a whole turn.
        left, began = self._tree_turn_left, self.budget.spent
        if left > SHORTEST_TURN and step.action in now.tracks and now.tree.can_go_on:
            step = step._replace(action=Action.TREE, work=left)
        if step.action is not Action.STOP:
            self.budget.charge(TURN)
            self._take(shortened(step, now) if is_short else step)
        is_cut_short = is_short and step.action is Action.TREE
        self._tree_turn_left = step.work - (self.budget.spent - began) if is_cut_short else 0.0
        return step.action is not Action.STOP

    def hear_search(self) -> None:
        """Note how our search stands, after other processes have worked on its tree."""
        self._note_own(claim := self.native.claim())
        self._now = replace(self._now, tree=replace(self._now.tree, can_go_on=claim.can_go_on))

    @property
    def is_answered(self) -> bool:
        return self._answer() is not None

    @property
    def wants_a_tree(self) -> bool:
        now = self._now
        return now.may_search and now.can_help and now.tree.can_go_on

    @property
    def own_proofs(self) -> tuple[Proof, ...]:
        return self.own_proof, self.block_proof, self._local_proof

    @property
    def has_searched(self) -> bool:
        return self._own_claim is not None

    @property
    def has_rescaled(self) -> bool:
        return self._scaling.rescales

    @property
    def plain_work(self) -> float:
        return self._now.plain.work

    @property
    def nodes(self) -> int | None:
        """None where a solver does not count its own."""
        counts = [run.nodes for run in self._runs if run.nodes is not None]
        own = self._own_claim.nodes or 0 if self._own_claim else 0
        return self.other_nodes + own + sum(counts) if counts or own else None

    @property
    def _runs(self) -> list[SolverRun]:
        return [run for run in (self.plain, self.strengthened) if run is not None]

    @property
    def _figures(self) -> tuple[float, float]:
        return self.state.bound, self.state.objective

    @property
    def _search_says_infeasible(self) -> bool:
        return self._own_claim is not None and self._own_claim.status == "infeasible"

    def _answer(self) -> Status | None:
        if self.state.gap_is_within(self.options.gap):
            return "optimal"
        if self.blind_spot.is_model_empty and self.state.point is None:
            return "infeasible"
        # A solver's tolerance may admit a point that our exact relaxation has not.
        if self.state.point is None and not self.plain.can_go_on:
            is_empty = self._search_says_infeasible or self.plain.proof.bound == math.inf
            return "infeasible" if is_empty else self._ending
        return self._ending

    def status(self) -> Status:
        if answer := self._answer():
            return answer
        if self._is_stopped:
            return "time_limit"
        is_sound = self.plain.status != "error" and not self.plain.proof.is_refuted
        return "feasible" if is_sound and self.state.point is not None else "error"

    @property
    def _is_stopped(self) -> bool:
        """A solver that has met a limit of the user's own ends the solve too."""
        has_met_a_limit = any(
            run.status == "time_limit" and not run.can_go_on for run in self._runs
        )
        return has_met_a_limit or self.budget.is_spent

    def _situation(self) -> Situation:
        now, is_answered = self._now, self.is_answered
        if self._search_says_infeasible and self.state.point is not None:
            self.own_proof.refute()
        # A bound that has fallen earns no more work.
        if self.own_proof.is_refuted:
            now = replace(now, tree=now.tree.ended(), root_bound=-math.inf)
        if self.block_proof.is_refuted:
            now = replace(now, blocks=Track(can_go_on=False))
        if self.strengthened and self.strengthened.proof.is_refuted:
            now = replace(now, strengthened=Track(can_go_on=False))
        if self.plain.proof.is_refuted and now.may_search:
            now = replace(now, plain=Track(((now.plain.work, -math.inf),), can_go_on=False))
        now = replace(
            now,
            objective=self.state.objective,
            spent=self.budget.spent,
            left=self.budget.left,
            is_answered=is_answered,
            is_stopped=self._is_stopped,
            can_retry=not is_answered and self._other_scaling() is not None,
            missing_solutions=self._missing_solutions,
        )
        if now.may_search and now.local.history and not (is_answered or now.is_stopped):
            now = replace(now, has_convex_formulas=self.native.has_convex_formulas)
        if not opens_locally(now):  # It is slow to find out, and may then wait.
            can_help = now.may_search and self._can_help
            has_spatial_gap = can_help and self.native.has_spatial_gap
            now = replace(now, can_help=can_help, has_spatial_gap=has_spatial_gap)
        self._now = now
        if Action.CONVEX_TREE.value not in self.options.disabled and wants_a_convex_tree(now):
            self._now = replace(now, convex_tree=Track(((SHORTEST_TURN, now.local.figure),)))
        if self._may_seek_blocks and wants_blocks(self._now):
            blocks = Track(can_go_on=self.native.has_blocks(self.budget))
            self._now, self._may_seek_blocks = replace(self._now, blocks=blocks), False
        return self._now

    @cached_property
    def _can_help(self) -> bool:
        """To tell, the model is factorised. With no time for that, the solver works alone."""
        has_time = self.budget.has_time_for(FACTORISING, self.state.problem.node_count)
        return has_time and self.native.can_help

    @property
    def _missing_solutions(self) -> int:
        gallery = self.state.gallery
        is_wanted = gallery.entries and not (self._has_sought_more or self._ending)
        return gallery.size - len(gallery.entries) if is_wanted else 0

    def _take(self, step: Step) -> None:
        budget = self.budget.step(step.work)
        if step.beside is not None:
            self._search_beside(step.beside, step, budget)
        elif step.action in (Action.PLAIN, Action.STRENGTHENED):
            self._run_solver(step.action, budget)
        elif step.action is Action.HAND_OVER:
            self._hand_over(budget)
        elif step.action is Action.RETRY:
            self._retry()
        elif step.action is Action.SECOND_OPINION:
            self._seek_second_opinion(budget)
        elif step.action is Action.MORE_SOLUTIONS:
            self._seek_more_solutions(budget)
        else:
            self._search(step.action, budget)

    def _search_beside(self, solver: Action, step: Step, budget: Budget) -> None:
        own, other = self.budget.apart(self.budget.left), self.budget.apart(budget.work_left)

        def search() -> None:
            turn, following = own.step(step.work), step
            while following.action is not Action.STOP and not turn.is_spent:
                self._search(following.action, turn.step(following.work))
                turn.charge(TURN)
                if self.state.gap_is_within(self.options.gap) and self.options.solutions == 1:
                    raise _SolvedMeanwhileError
                now = replace(self._situation(), spent=self.budget.spent + own.spent)
                following = while_waiting(now)

        try:
            self._run_solver(solver, other, search)
        except _SolvedMeanwhileError:
            self._now = replace(self._now, plain=self._now.plain.ended())
        self.budget.settle(own, other)

    def _run_solver(
        self, action: Action, budget: Budget, meanwhile: Callable[[], Any] = bool
    ) -> None:
        run = self.plain if action is Action.PLAIN else self.strengthened
        assert run is not None
        run.take_turn(budget, partial(self.trace.watch, run.proof), meanwhile)
        if run.status == "interrupted":
            raise KeyboardInterrupt
        if run.broken_point is not None:
            self._repair(run.broken_point, run.solver.name, self.budget.step(REPAIR))
        track = self._now.tracks[action].after(budget.spent, run.proof.bound, run.can_go_on)
        changes: dict[str, Any] = {"plain" if run is self.plain else "strengthened": track}
        self._now = replace(self._now, **changes)
        if run is self.plain and run.status == "unbounded" and not self._other_scaling():
            self._ending = self._unbounded_or_infeasible()

    def _repair(self, point: Floats, source: str, budget: Budget) -> None:
        if (mended := self.native.repaired(point, budget)) is not None:
            self.state.offer(mended, source)

    def _seek_more_solutions(self, budget: Budget) -> None:
        draw = self.state.gallery.starts(self.options.seed)
        while not budget.is_spent:
            budget.charge(TURN)
            start = draw()
            self._repair(start, self.native.name, budget)
            if self.state.problem.integer.all():
                self.state.offer(start, self.native.name)
        self._has_sought_more = True

    def _take_in(self, claim: Claim, proof: Proof) -> None:
        """From one of our steps whose bound does not rest on its point."""
        self.state.notes += [claim.message] if claim.message else []
        if claim.point is not None:
            self.state.offer(claim.point, self.native.name)
        self.state.claim(proof, claim.bound)

    def _solve_locally(self, budget: Budget) -> None:
        claim = self.native.solve_locally(budget)
        self._take_in(claim, self._local_proof)
        local = self._now.local.after(budget.spent, claim.bound, claim.can_go_on)
        self._now = replace(self._now, local=local)

    def _branch_locally(self, budget: Budget) -> None:
        claim = self.native.branch_locally(self.state.objective, budget)
        self._take_in(claim, self._local_proof)
        can_go_on = claim.can_go_on and not self._local_proof.is_refuted
        track = self._now.convex_tree.after(budget.spent, self._local_proof.bound, can_go_on)
        self._now = replace(self._now, convex_tree=track)

    def _solve_blocks(self, budget: Budget) -> None:
        claim = self.native.solve_blocks(self.state.point, self.state.bound, budget)
        self._take_in(claim, self.block_proof)
        work = max(budget.spent, TURN.per_call)
        blocks = self._now.blocks.after(work, self.block_proof.bound, claim.can_go_on)
        self._now = replace(self._now, blocks=blocks)

    def _search(self, action: Action, budget: Budget) -> None:
        if action is Action.LOCAL:
            return self._solve_locally(budget)
        if action is Action.BLOCKS:
            return self._solve_blocks(budget)
        if action is Action.CONVEX_TREE:
            return self._branch_locally(budget)
        native, now = self.native, self._now
        self._own_claim = self._own_claim or Claim("time_limit")
        if action is Action.ROOT and self.state.point is None:
            # After a change of the data, the last solution is near a good one.
            self._repair(native.guess, START, self.budget.step(REPAIR))
        if self.state.point is not None:
            native.start_from(self.state.point)
        native.compete_with(max(now.plain.figure, now.strengthened.figure))
        step = {Action.ROOT: native.solve_root, Action.POINTS: native.find_points}.get(action)
        claim = (step or native.run)(budget, partial(self.trace.watch, self.own_proof))
        self._note_own(claim)

        work, is_open = max(budget.spent, TURN.per_call), claim.status == "time_limit"
        tree, points = replace(now.tree, can_go_on=claim.can_go_on), now.points
        if action is Action.POINTS:
            points = points.after(
                work, max(points.figure, 0) + is_a_gain(now, self.state.objective)
            )
        else:
            if action is Action.ROOT:
                work = max(work - COMMON_ROOT, min(work, SHORTEST_TURN))
            tree = tree.after(work, self.own_proof.bound, claim.can_go_on)
        points = replace(points, can_go_on=is_open and native.finds_points)
        initial, root = native.root_bounds
        self._now = replace(now, tree=tree, points=points, initial_bound=initial, root_bound=root)

    def _note_own(self, claim: Claim) -> None:
        self._own_claim = claim
        if claim.status == "error":
            self.state.notes.append(claim.message)
            self.own_proof.refute()
        if claim.point is not None and self.state.offer(claim.point, self.native.name):
            self.own_proof.refute()  # Its bound rests on that point as a cutoff.
        self.state.claim(self.own_proof, claim.bound)

    def _seek_second_opinion(self, budget: Budget) -> None:
        state, self._now = self.state, replace(self._now, has_second_opinion=True)
        for point in self.native.rivals(state.point, budget):
            # A gain within the tolerances is none, and the solver's point stays.
            if state.exceeds(state.bound, state.problem.objective_at(point)):
                state.offer(point, self.native.name)

    def _hand_over(self, budget: Budget) -> None:
        plain, state = self.plain, self.state
        self._now = replace(self._now, handed_bound=self._now.root_bound)
        if plain.can_go_on and not plain.solver.abilities.can_be_copied:
            return
        problem, found, chain = self.native.hand_over(plain.solver.abilities.shares_parts, budget)
        if found.conflict is not None:
            return
        self._retire(self.strengthened)
        self.strengthened, self._now = None, replace(self._now, strengthened=Track(can_go_on=False))
        try:
            solver = self._load(replace(self._scaling, problem=problem))
        except SolverUnavailableError:  # The licence admits the plain model alone.
            return
        cutoff = (
            math.inf if found.incumbent is None else state.problem.objective_at(found.incumbent)
        )
        ceiling = min(cutoff, self.blind_spot.bound)
        proof = state.new_proof(solver.name, ceiling, self.own_proof, plain.proof)
        self.strengthened = SolverRun(solver, state, proof, chain)
        solver.add(found)
        self._now = replace(self._now, strengthened=Track())

    def _other_scaling(self) -> Scaling | None:
        """Numbers that may mend the plain solver's last answer."""
        plain, present, candidates = self.plain, self._scaling, []
        if plain.can_go_on or plain.status == "time_limit":
            return None
        if plain.broken_point is not None:
            if plain.solver.abilities.can_be_strict and not present.is_strict:
                return replace(present, is_strict=True)
            candidates.append(replace(present, is_strict=True))
        if plain.broken_point is not None or plain.status == "unbounded":
            candidates.append(replace(present, infinity=INFINITY))
        return next((other for other in candidates if other.gives_other_numbers(present)), None)

    def _retry(self) -> None:
        self._scaling = self._other_scaling() or self._scaling
        spent = self.plain
        self.plain = SolverRun(self._load(self._scaling), self.state, spent.proof)
        self._retire(spent)
        self._now = replace(self._now, plain=Track())

    def _load(self, scaling: Scaling) -> Solver:
        self.budget.charge(LOADING, len(scaling.problem.program.rows.values))
        return self._open_solver(scaling)

    def _retire(self, run: SolverRun | None) -> None:
        if run is not None:
            self.other_nodes += run.nodes or 0
            run.solver.close()

    def _unbounded_or_infeasible(self) -> Status | None:
        """A solver that finds a ray has not always looked for a point."""
        state, problem = self.state, self.state.problem
        is_boxed = ((problem.lower > -INFINITY) & (problem.upper < INFINITY)).all()
        if state.point is None:
            question = self._load(replace(self._scaling, problem=problem.without_objective()))
            try:
                claim = question.run(self.budget.step(math.inf), lambda bound, objective: None)
            finally:
                question.close()
            if claim.status == "interrupted":
                raise KeyboardInterrupt
            if claim.status in ("infeasible", "unbounded"):
                state.claim(self.plain.proof, math.inf)
                return None
            if claim.point is None or state.offer(claim.point, question.name):
                state.notes.append("The model is infeasible or unbounded; which is not known.")
                return "time_limit" if claim.status == "time_limit" else "error"
        if state.bound == -math.inf and (problem.model.objective is not None or not is_boxed):
            return "unbounded"
        state.notes.append("The solver says unbounded, yet the objective has a bound.")
        self.plain.proof.refute()
        return None
