"""Our own branch and cut, as an engine. Beside `run`, it has steps that no solver offers."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.budget import Budget, Work
from pyomo_bilincut.core.convexity import has_spatial_gap
from pyomo_bilincut.core.cuts import LinearCut
from pyomo_bilincut.core.parameters import Parameters
from pyomo_bilincut.core.safety import misleads_solvers
from pyomo_bilincut.core.statistics import RoundSummary
from pyomo_bilincut.core.strengthening import Strengthening
from pyomo_bilincut.engines.cones import may_have_cones
from pyomo_bilincut.engines.factorable import Factorable
from pyomo_bilincut.engines.options import Options
from pyomo_bilincut.engines.poles import poles_of
from pyomo_bilincut.engines.protocol import Claim, Watcher
from pyomo_bilincut.engines.scaling import Scaling
from pyomo_bilincut.errors import ModelError
from pyomo_bilincut.model.curvature import seems_convex
from pyomo_bilincut.model.nonlinear import NonlinearProgram, has_derivatives, nonlinear_program
from pyomo_bilincut.modeling.intake.extraction import Extraction
from pyomo_bilincut.modeling.problem import Problem
from pyomo_bilincut.modeling.reporting.report import Report, make_report, round_reporter
from pyomo_bilincut.modeling.verify import fault, guess
from pyomo_bilincut.reductions.chain import Chain

if TYPE_CHECKING:
    from pyomo_bilincut.decomposition.lagrangian import Lagrangian
    from pyomo_bilincut.heuristics.convex_tree import ConvexTree
    from pyomo_bilincut.heuristics.local_solves import LocalSolves
    from pyomo_bilincut.presolve.objective_step import ObjectiveStep
    from pyomo_bilincut.search.branch_and_cut import BranchAndCut
    from pyomo_bilincut.search.node_relaxation import NodeRelaxation

# By the rows that are not quadratic.
CHECK = Work("check", 2e-4, 1e-4)
# By the products. Nothing interrupts the making of the cones.
CONES = Work("conic solver", 0.0, 1e-4)
# Of the first turn of the local solves.
CONIC_SHARE = 0.5
_RATIOS_NOTE = "Streams that are split by fractions were solved in ratios, such as (load/flow)."


class HandOver(NamedTuple):
    """A problem to load into a solver, what to add to it, and the way there for points."""

    problem: Problem
    strengthening: Strengthening
    chain: Chain


class NativeEngine:
    name = "bilincut"

    def __init__(self, problem: Problem, options: Options) -> None:
        self._problem, self._options = problem, options
        self._watch: Watcher = lambda bound, objective: None
        self._rival_bound, self._may_try_cones = -math.inf, not problem.integer.any()
        self.blocks: Lagrangian | None = None
        # It is given the blocks when they are found, before any work on them.
        self.on_blocks: Callable[[Lagrangian], object] = bool

    @cached_property
    def _factorable(self) -> Factorable:
        return Factorable(self._problem)

    @cached_property
    def _parameters(self) -> Parameters:
        options = self._options
        return replace(
            options.parameters,
            cuts=options.cuts,
            seed=options.seed,
            threads=options.threads,
            for_solve=self._factorable.is_whole,
            gap=options.gap,
            disabled=options.disabled,
        )

    @cached_property
    def search(self) -> BranchAndCut:
        from pyomo_bilincut.search.branch_and_cut import BranchAndCut

        program = self._factorable.extraction.program
        log_round = round_reporter(self._factorable.extraction, self._options.tee)

        def on_round(progress: RoundSummary) -> None:
            log_round(progress)
            self._watch(-math.inf if progress.bound is None else progress.bound, math.inf)

        return BranchAndCut(
            program,
            self._parameters,
            check_point=self._checked,
            on_round=on_round,
            on_point=lambda point: self._watch(-math.inf, program.objective_at(point)),
            written=self.written,
        )

    @cached_property
    def written(self) -> NonlinearProgram | None:
        """The model for local solvers. None if some part of it has no known derivative."""
        model = self._problem.model
        return nonlinear_program(model) if has_derivatives(model) else None

    def _checked(self, point: Floats) -> Floats | None:
        """The search's point with the true values of the parts, if the model has that point."""
        own = self._factorable.invert(point)
        return None if fault(self._problem, own) else self._factorable.apply(own)

    @cached_property
    def guess(self) -> Floats:
        """The model's own values, with NaN for none."""
        return guess(self._problem)

    @property
    def is_nonlinear(self) -> bool:
        return len(self._problem.program.products) > 0 or not self._problem.model.is_quadratic

    @property
    def can_help(self) -> bool:
        """Whether there is anything to relax."""
        program = self._factorable.extraction.program
        return len(program.products) + len(program.functions) > 0

    @cached_property
    def has_spatial_gap(self) -> bool:
        return has_spatial_gap(self._factorable.extraction.program)

    @cached_property
    def has_convex_formulas(self) -> bool:
        """Whether it is continuous and convex, also where its parts are not, as in `x*log(x)`."""
        if self._problem.model.is_quadratic or self._problem.integer.any():
            return False
        return self.written is not None and seems_convex(self.written)

    @property
    def finds_points(self) -> bool:
        return self._factorable.is_whole

    @property
    def root_bounds(self) -> tuple[float, float]:
        """McCormick's, and that of what a solver would get."""
        return self.search.initial_bound, self.search.relaxed_bound

    def relaxed(self, has_searched: bool) -> tuple[Extraction, NodeRelaxation | None]:
        """The model as the search reads it, and its root node."""
        return self._factorable.extraction, self.search.root_node if has_searched else None

    def start_from(self, point: Floats) -> None:
        if (own := self._factorable.apply(point)) is not None:
            self.search.offer(own)

    def compete_with(self, bound: float) -> None:
        self._rival_bound = bound

    @cached_property
    def _local_solves(self) -> LocalSolves:
        from pyomo_bilincut.heuristics.local_solves import LocalSolves

        assert self.written is not None
        return LocalSolves(self.written, self._options.seed)

    def solve_locally(self, budget: Budget) -> Claim:
        """It needs neither the factorable form nor the root."""

        def step() -> Claim:
            if self._may_try_cones and (claim := self._solve_conically(budget)):
                return claim
            can_go_on = (search := self._local_solves).go_on(budget)
            bound = -math.inf if self._problem.objective is None else search.bound
            return Claim("time_limit", search.pool.point, bound=bound, can_go_on=can_go_on)

        return Claim("time_limit") if self.written is None else _surviving(step)

    def _solve_conically(self, budget: Budget) -> Claim | None:
        """A cone is no convex function. A local solve crawls at its tip, and proves nothing."""
        from pyomo_bilincut.engines.clarabel.engine import ClarabelEngine

        problem, self._may_try_cones = self._problem, False
        has_time = budget.has_time_for(CONES, len(problem.program.products))
        if not (has_time and problem.model.is_quadratic and may_have_cones(problem.program)):
            return None
        try:
            engine = ClarabelEngine(Scaling(problem), Options(solver_options={"max_threads": 1}))
        except ModelError:
            return None
        claim = engine.run(budget.share(CONIC_SHARE), self._watch)
        if claim.status == "interrupted":
            raise KeyboardInterrupt
        return claim if claim.status == "optimal" else None

    @cached_property
    def _convex_tree(self) -> ConvexTree:
        from pyomo_bilincut.heuristics.convex_tree import ConvexTree

        assert self.written is not None
        return ConvexTree(self.written, self._options.gap, self._local_solves.bound)

    def branch_locally(self, cutoff: float, budget: Budget) -> Claim:
        def step() -> Claim:
            can_go_on = (tree := self._convex_tree).go_on(cutoff, budget)
            bound = min(tree.bound, tree.pool.value, cutoff)
            # With no point anywhere, others will tell whether the model is infeasible.
            bound = bound if bound < math.inf else -math.inf
            return Claim("time_limit", tree.pool.point, bound=bound, can_go_on=can_go_on)

        return _surviving(step)

    def has_blocks(self, budget: Budget) -> bool:
        """It looks for them, and is asked once."""
        from pyomo_bilincut.decomposition.structure import find_structure

        model, program = self._factorable.extraction.model, self._factorable.extraction.program
        if structure := find_structure(model, budget, self._options.blocks):
            from pyomo_bilincut.decomposition.lagrangian import Lagrangian

            self.blocks = Lagrangian(program, structure, self._options.gap, self._mended)
            self.on_blocks(self.blocks)
        return structure is not None

    @property
    def block_notes(self) -> list[str]:
        return self.blocks.notes if self.blocks else []

    def block_cuts(self) -> list[LinearCut]:
        """For the problem's own program. There are none where the search has other columns."""
        from pyomo_bilincut.decomposition.cuts import block_cuts

        return block_cuts(self.blocks) if self.blocks and not self._factorable.is_factorised else []

    def _mended(self, point: Floats, budget: Budget) -> Iterator[Floats]:
        from pyomo_bilincut.heuristics.local_solves import minima_near

        start = self._factorable.invert(point)
        for found in minima_near(self.written, start, budget) if self.written else ():
            if (checked := self._checked(found)) is not None:
                yield checked

    def solve_blocks(self, point: Floats | None, bound: float, budget: Budget) -> Claim:
        """Given the best point and bound so far."""

        def step() -> Claim:
            blocks = self.blocks
            assert blocks is not None
            if point is not None and (own := self._factorable.apply(point)) is not None:
                blocks.offer(own)
            blocks.raise_bound(budget, bound)
            best = None if blocks.point is None else self._factorable.invert(blocks.point)
            return Claim("time_limit", best, bound=blocks.bound, can_go_on=blocks.can_go_on)

        return _surviving(step)

    def solve_root(self, budget: Budget, watch: Watcher) -> Claim:
        return self._after(lambda: self.search.solve_root(budget), watch)

    def find_points(self, budget: Budget, watch: Watcher) -> Claim:
        return self._after(lambda: self.search.find_points(budget), watch)

    def run(self, budget: Budget, watch: Watcher) -> Claim:
        return self._after(lambda: self.search.raise_bound(budget, self._rival_bound), watch)

    def _after(self, step: Callable[[], Any], watch: Watcher) -> Claim:
        self._watch = watch
        return _surviving(lambda: step() or self.claim())

    def claim(self) -> Claim:
        """What it holds now, also after Ctrl-C."""
        search = self.search
        if search.is_infeasible:
            return Claim("infeasible", nodes=search.nodes)
        has_bound = self._factorable.extraction.program.has_objective
        return Claim(
            "time_limit",
            None if search.point is None else self._factorable.invert(search.point),
            bound=self._rounded_up(search.bound) if has_bound else -math.inf,
            nodes=search.nodes,
            can_go_on=search.can_raise_bound,
        )

    @cached_property
    def _objective_step(self) -> ObjectiveStep | None:
        from pyomo_bilincut.presolve.objective_step import ObjectiveStep

        # An SOS could keep the objective's own variable from its formula.
        may_have = self._problem.integer.any() and not self._problem.model.sets
        return ObjectiveStep.of(self.written) if may_have and self.written else None

    def _rounded_up(self, bound: float) -> float:
        return self._objective_step.rounded_up(bound) if self._objective_step else bound

    def repaired(self, point: Floats, budget: Budget) -> Floats | None:
        """A local optimum near a point that just fails the check, with its integers."""
        if self.written is None or not np.isfinite(point).all():
            return None
        from pyomo_bilincut.heuristics.local_solves import minima_near

        return next(minima_near(self.written, point, budget), None)

    def rivals(self, point: Floats | None, budget: Budget) -> list[Floats]:
        """Points that may beat a solver's "optimal" at `point`, or refute its "infeasible"."""
        program, found = self._factorable.extraction.program, []
        for neighbour in [] if point is None else _integer_neighbours(self._problem, point):
            budget.charge(CHECK, len(self._problem.model.nonlinear))
            if budget.is_spent:
                break
            if not fault(self._problem, neighbour):
                found.append(neighbour)
        # On tidy numbers too, a solver can lose all of a narrow feasible set.
        is_doubtful = point is None or misleads_solvers(program) or any(poles_of(self._problem))
        if self.finds_points and is_doubtful:
            from pyomo_bilincut.search.second_opinion import best_point

            start = Chain(self._factorable).apply(point)
            best = best_point(program, self._parameters, budget, start, self._checked, self.written)
            found += [] if best is None else [self._factorable.invert(best)]
        return found

    def _strengthening(self, budget: Budget) -> Strengthening:
        found = self.search.strengthening(budget)
        return self._factorable.selected(found, clears=self._options.cuts == "hull")

    def hand_over(self, shares_parts: bool, budget: Budget) -> HandOver:
        found, ratios = self._strengthening(budget), self.search.reformulation
        if self._factorable.is_factorised:
            return HandOver(*self._factorable.for_solver(found, shares_parts=shares_parts), Chain())
        problem = self._problem
        if ratios:
            problem = problem.with_model(replace(problem.model, program=ratios.program))
        return HandOver(problem, found, Chain(ratios))

    def report(self, budget: Budget) -> Report:
        """Whether the search helped, or met a limit, is for the solve's result to say."""
        found = replace(self._strengthening(budget.step(0.0)), hit_time_limit=False)
        ratios = self.search.reformulation
        extraction = self._factorable.extraction
        extraction = extraction.with_program(ratios.program) if ratios else extraction
        seconds = sum(tally.seconds for tally in found.statistics)
        # The rows that the search blames are only a hint, and the result has the conflict.
        found = found if found.conflict is None else replace(found, conflict=[])
        report = make_report(extraction, found, seconds, conic=False, searched=False)
        notes = [*report.notes, *[_RATIOS_NOTE] * bool(ratios), *self.block_notes]
        return replace(report, notes=tuple(notes))


def _surviving(step: Callable[[], Claim]) -> Claim:
    """If a step of ours fails, the solver alone can still give an answer."""
    try:
        return step()
    except (ArithmeticError, LookupError, ValueError) as error:
        message = f"Our search failed, and the solver went on alone: {error!r}."
        warnings.warn(message, RuntimeWarning, stacklevel=1)
        return Claim("error", message=message)


def _integer_neighbours(problem: Problem, point: Floats) -> list[Floats]:
    """The point, with one integer moved by one to its cheaper side."""
    program, own = problem.program, point[: problem.program.size]
    moved = own - np.sign(program.cost[: program.size]) * program.integer
    can_move = (moved != own) & (program.lower <= moved) & (moved <= program.upper)
    places = np.arange(len(point))
    return [np.where(places == at, moved[at], point) for at in np.flatnonzero(can_move)]
