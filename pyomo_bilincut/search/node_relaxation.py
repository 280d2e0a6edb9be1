"""A node's relaxation: solving it, cutting, tightening its box, and looking for points."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget, Work
from pyomo_bilincut.core.definitions import Definitions
from pyomo_bilincut.core.lone_pairs import LonePairs
from pyomo_bilincut.core.parameters import Parameters
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.statistics import RoundSummary, Statistics
from pyomo_bilincut.heuristics.context import HeuristicContext, OpenSubtree, no_subtree
from pyomo_bilincut.heuristics.pool import PointPool
from pyomo_bilincut.heuristics.registry import look_for_points
from pyomo_bilincut.propagation.dominance import Dominance
from pyomo_bilincut.propagation.fbbt import Infeasible
from pyomo_bilincut.propagation.members import tighten
from pyomo_bilincut.propagation.request import Effort, Request
from pyomo_bilincut.relaxation.envelopes import tangents_at
from pyomo_bilincut.relaxation.lp import ROUGH, LpSolution, LpStatus
from pyomo_bilincut.relaxation.relaxation import Relaxation
from pyomo_bilincut.search.node import RelaxedNode, packed, unpacked
from pyomo_bilincut.separation.members import separate
from pyomo_bilincut.separation.round import Round
from pyomo_bilincut.separation.semidefinite.lifted import Restart
from pyomo_bilincut.separation.semidefinite.nodes import node_bound
from pyomo_bilincut.separation.semidefinite.plan import Plan
from pyomo_bilincut.separation.semidefinite.separator import separate_semidefinite
from pyomo_bilincut.separation.sources import Sources, bilinear_rows, find_sources

# A unit of each is an entry of the LP.
NEW_BOX = Work("relaxing", 3.5e-3, 3e-7)
NEW_SOURCES = Work("reading rows for cuts", 2e-3, 6e-6)
# Functions take one unit.
TANGENTS = Work("tangents", 5e-4, 2.5e-3)
# The most work for the cheap heuristics.
QUICK_LOOK = 0.5
# A degenerate LP can take some rounds to move at all.
FIRST_MOVE_ROUNDS = 6
MAX_TANGENT_ROUNDS = 20
# Changes of the bound below this, relative, are the LP's noise.
NOISE = 1e-7

OnRound = Callable[[RoundSummary], None]


def noise(bound: float) -> float:
    return NOISE * max(abs(bound), 1e-3)


class Stall:
    """It comes when `rounds` gain less than `share` of the bound's distance from `reference`."""

    def __init__(self, bound: float, reference: float, share: float, rounds: int = 2) -> None:
        self._bounds, self._reference, self._share, self._rounds = [bound], reference, share, rounds

    def comes_with(self, bound: float) -> bool:
        self._bounds.append(bound)
        distance = abs(bound - self._reference)
        patience = self._rounds if distance > noise(bound) else FIRST_MOVE_ROUNDS
        worthwhile = self._share * distance + noise(bound)
        return len(self._bounds) > patience and not bound - self._bounds[-1 - patience] > worthwhile


class NodeRelaxation:
    """A relaxation, its last solution, and the bound so far on its box."""

    def __init__(
        self,
        program: QuadraticProgram,
        box: Box,
        parameters: Parameters,
        statistics: Statistics,
        on_round: OnRound | None = None,
        bound: float = -math.inf,
    ) -> None:
        self.program, self.parameters, self.statistics = program, parameters, statistics
        self.definitions, self._lone_pairs = Definitions.of(program), LonePairs.of(program)
        self.relaxation = Relaxation(program, replace(box, products=program.products))
        self.random = np.random.default_rng([parameters.seed, 1])
        self.solution: LpSolution | None = None
        self.bound, self.rounds = bound, 0
        self._on_round = on_round
        self._work_done: defaultdict[str, float] = defaultdict(float)
        self._sources: Sources | None = None
        self._restart: Restart | None = None

    @property
    def box(self) -> Box:
        return self.relaxation.box

    @cached_property
    def variables_that_matter(self) -> Bools:
        """Those whose bounds shape an envelope or a cut: factors, and the rest of bilinear rows."""
        program = self.program
        rows, _ = bilinear_rows(program, self.definitions, self.box)
        matters = np.zeros(len(program.cost), bool)
        matters[rows.columns] = matters[program.products] = True
        matters[program.functions.arguments] = True
        return matters[: program.size]

    def sources(self, budget: Budget) -> Sources:
        if self._sources is None or self._sources.box is not self.box:
            budget.charge(NEW_SOURCES, len(self.program.rows.values))
            self._sources = find_sources(self.program, self.definitions, self.box)
        return self._sources

    @property
    def may_cut(self) -> bool:
        limit = self.parameters.max_rounds
        return self.parameters.cuts is not None and (limit is None or self.rounds < limit)

    @property
    def may_use_dominance(self) -> bool:
        return self.parameters.for_solve and Dominance.name not in self.parameters.disabled

    def move_to(self, box: Box, budget: Budget) -> None:
        """Go on with a box within this one. The caller solves again."""
        if box is not self.box:
            self.enter(
                RelaxedNode(self.bound, box, self.relaxation.pool, None, self._restart), budget
            )

    def enter(self, node: RelaxedNode, budget: Budget) -> None:
        basis = None if node.basis is None else unpacked(node.basis, len(self.program.cost))
        self.relaxation.move_to(node.box, node.cuts, basis)
        budget.charge(NEW_BOX, len(self.relaxation.lp.rows.values))
        self.bound, self.solution, self._restart = node.bound, None, node.restart

    def saved(self) -> RelaxedNode:
        """The present state, without the arrays that a box derives from its bounds."""
        cuts = replace(self.relaxation.pool, box=replace(self.box))
        basis = packed(self.relaxation.lp.basis)
        return RelaxedNode(self.bound, replace(self.box), cuts, basis, self._restart)

    def solve(self, budget: Budget, cost: Floats | None = None, gap: float = ROUGH) -> None:
        """Solve for the program's objective, and raise the bound, or solve for another cost."""
        relaxation = self.relaxation
        solution = relaxation.lp.solve(relaxation.cost if cost is None else cost, budget, gap=gap)
        if relaxation.lp.status is LpStatus.INFEASIBLE:
            rows = relaxation.lp.conflicting_rows()
            if rows is not None:
                own = relaxation.own_rows
                raise Infeasible([int(own[row]) for row in rows if row < len(own)])
        if solution is not None and cost is None:
            self.bound = max(self.bound, relaxation.bound(solution))
        self.solution = solution

    def solve_again(self, budget: Budget, cost: Floats | None = None) -> bool:
        """If that fails, the last point stays, with no duals: it still tells which cuts matter."""
        last = self.solution
        self.solve(budget, cost)
        is_solved = self.solution is not None
        if last is not None and not is_solved:
            self.solution = LpSolution(last.point, np.empty(0))
        return is_solved

    def _add_tangents(self, point: Floats, budget: Budget) -> int:
        if not (len(self.program.functions) or np.equal(*self.program.products.T).any()):
            return 0
        budget.charge(TANGENTS, len(self.program.functions) > 0)
        tangents = tangents_at(self.program.functions, self.box, point)
        self.relaxation.add_cuts(tangents, [None] * len(tangents))
        return len(tangents)

    def solve_with_tangents(self, budget: Budget) -> None:
        """Solve, with each square held above its parabola as a solver would hold it."""
        for _ in range(MAX_TANGENT_ROUNDS):
            before = self.bound
            self.solve(budget)
            if self.solution is None or not self._add_tangents(self.solution.point, budget):
                return
            if self.bound - before < noise(self.bound):
                break
        self.solve(budget)

    def run_round(self, budget: Budget, thorough: bool, cost: Floats | None = None) -> bool:
        """Separate the last solution and solve again. False if there was nothing to add."""
        last, relaxation = self.solution, self.relaxation
        if last is None or not self.may_cut or budget.is_spent:
            return False
        limits = budget, thorough, self._work_done
        round = Round(self.sources(budget), last.point, self.parameters, self.random, *limits)
        cuts, origins = separate(round, self.statistics)
        if not origins:
            return False
        if cost is None:
            relaxation.age_cuts(last)
        relaxation.add_cuts(cuts, origins)
        self._add_tangents(last.point, budget)
        if not self.solve_again(budget, cost):
            return False
        self._count_round(budget)
        return True

    def cut_semidefinitely(self, plan: Plan, budget: Budget) -> bool:
        """Its duals prove the bound with no LP. False if it gains nothing."""
        solution = separate_semidefinite(self.relaxation, plan, self.bound, budget, self.statistics)
        if solution is not None:
            self.solution, self.bound = solution, max(self.bound, solution.bound)
            self._restart = solution.restart
            self._count_round(budget)
        return solution is not None

    def solve_semidefinitely(
        self, plan: Plan, pruning_bound: float, target: float, budget: Budget
    ) -> bool:
        """False if it has paused while the bound still rises."""
        with self.statistics.call("separator", "semidefinite in nodes"):
            found = node_bound(
                self.relaxation, plan, self._restart, self.bound, pruning_bound, target, budget
            )
        self.bound, self.solution, self._restart, is_rising = found
        return not is_rising

    def _count_round(self, budget: Budget) -> None:
        self.rounds += 1
        if self._on_round:
            bound = self.bound if self.program.has_objective and self.bound > -math.inf else None
            count = sum(origin is not None for origin in self.relaxation.pool.origins)
            self._on_round(RoundSummary(self.rounds, bound, count, budget.seconds))

    def cut(
        self, stall: Stall, budget: Budget, thorough: bool, pruning_bound: float = math.inf
    ) -> bool:
        """Run rounds until they stall. False if the budget ends first: call it again then."""
        while self.bound < pruning_bound:
            if budget.is_spent:
                return False
            if not self.run_round(budget.whole(), thorough) or stall.comes_with(self.bound):
                break
        return True

    def tightened(
        self, box: Box, wanted: Bools, effort: Effort, budget: Budget, cutoff: float = math.inf
    ) -> Box:
        """The present box after each propagator, or another one with no variable `wanted`."""
        threads = self.parameters.thread_count if cutoff < math.inf else 1
        limits = effort, budget, cutoff, threads, self.parameters.disabled
        request = Request(self.relaxation, self.solution, wanted, *limits)
        return tighten(request, self.statistics, box)

    def run_obbt(self, cutoff: float, effort: Effort, budget: Budget) -> None:
        """Move to a smaller box that holds a best point, if that is below the cutoff."""
        wanted = self.variables_that_matter.copy()
        if cutoff < math.inf:  # Their bounds follow from their partners', with no LP.
            wanted[self._lone_pairs.followers(self.box.upper)] = False
        smaller = self.tightened(self.box, wanted, effort, budget, cutoff)
        if not budget.is_spent:
            self.move_to(smaller, budget)
            self.solve_with_tangents(budget)

    def look_for_points(
        self,
        pool: PointPool,
        budget: Budget,
        patience: int = 0,
        work: float = 0.0,
        subtree: OpenSubtree = no_subtree,
    ) -> None:
        box, pairs, relaxation, relaxed = self.box, self._lone_pairs, None, None
        if self.solution is not None:
            point, relaxation = self.solution.point, self.relaxation
            products = box.to_unit.old_point(point)[pairs.columns]
            relaxed = pairs.cheapest(box.model_point(point), products)
            pool.offer(np.where(self.program.integer, np.round(relaxed), relaxed))
        budget = budget if work else budget.step(QUICK_LOOK)
        given = relaxation, relaxed, self.bound, patience, work, self.parameters.disabled, subtree
        look_for_points(HeuristicContext(pool, box, self.random, budget, *given), self.statistics)
