"""The cut loop: solve the relaxation, separate its point, and repeat until the bound stalls."""

from __future__ import annotations

import copy
import math
from collections import defaultdict
from dataclasses import replace
from functools import cached_property

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget, Work
from pyomo_bilincut.core.definitions import Definitions
from pyomo_bilincut.core.lone_pairs import LonePairs
from pyomo_bilincut.core.settings import Settings
from pyomo_bilincut.core.statistics import Progress, Statistics
from pyomo_bilincut.heuristics.context import HeuristicContext
from pyomo_bilincut.heuristics.pool import PointPool
from pyomo_bilincut.heuristics.registry import look_for_points
from pyomo_bilincut.presolve.implied_rows import Extension
from pyomo_bilincut.propagation.fbbt import Conflict
from pyomo_bilincut.relaxation.envelopes import tangents_at
from pyomo_bilincut.relaxation.lp import ROUGH, LpStatus, Solution
from pyomo_bilincut.relaxation.relaxation import Relaxation
from pyomo_bilincut.search.node import Node
from pyomo_bilincut.separation.members import separate
from pyomo_bilincut.separation.round import Round
from pyomo_bilincut.separation.sources import Sources, bilinear_rows, find_sources

# A unit is an entry of the LP.
NEW_BOX = Work("relaxing", 5e-3, 2e-6)
# The bound has stalled when this many rounds together gain too little.
STALL_ROUNDS = 2
# A degenerate LP can take some rounds to move at all.
FIRST_MOVE_ROUNDS = 6
MAX_TANGENT_ROUNDS = 20
# Changes of the bound below this, relative, are the LP's noise.
NOISE = 1e-7


class CutLoop:
    """The state of one strengthening: a relaxation, its last solution, and the bound so far."""

    def __init__(self, extension: Extension, box: Box, settings: Settings, budget: Budget) -> None:
        self.settings, self.budget = settings, budget
        self.random = np.random.default_rng(settings.seed)
        self.bound = -math.inf
        self.rounds = 0
        self.is_root = True
        self.statistics = Statistics()
        self._load(extension, box)

    def _load(self, extension: Extension, box: Box) -> None:
        self.extension, self.program = extension, extension.program
        self.definitions, self.lone_pairs = Definitions.of(self.program), LonePairs.of(self.program)
        self.relaxation = Relaxation(self.program, replace(box, products=self.program.products))
        self.solution: Solution | None = None
        self._work_done: defaultdict[str, float] = defaultdict(float)
        self.__dict__.pop("variables_that_matter", None)
        self._forget()

    def twin(self) -> CutLoop:
        """A loop for another thread, which can enter this one's nodes."""
        twin = copy.copy(self)
        twin.settings = replace(self.settings, threads=1)
        twin.random = np.random.default_rng(self.random.integers(2**32))
        twin.budget = self.budget.apart(self.budget.work_left)
        twin.relaxation = self.relaxation.twin()
        return twin

    def extend(self, extension: Extension) -> None:
        """Go on with more rows and products, and no cuts. The caller solves again."""
        self._load(extension, self.relaxation.box)

    @cached_property
    def variables_that_matter(self) -> Bools:
        """Those whose bounds shape an envelope or a cut: factors, and the rest of bilinear rows."""
        program = self.program
        rows, _ = bilinear_rows(program, self.definitions, self.relaxation.box)
        matters = np.zeros(len(program.cost), bool)
        matters[rows.columns] = matters[program.products] = True
        matters[program.functions.arguments] = True
        return matters[: program.size]

    @cached_property
    def sources(self) -> Sources:
        return find_sources(self.program, self.definitions, self.relaxation.box)

    @property
    def out_of_time(self) -> bool:
        return self.budget.is_spent

    @property
    def may_go_on(self) -> bool:
        limit = self.settings.max_rounds
        is_allowed = self.settings.cuts is not None and (limit is None or self.rounds < limit)
        return is_allowed and not self.out_of_time

    @property
    def noise(self) -> float:
        return NOISE * max(abs(self.bound), 1e-3)

    def move_to(self, box: Box) -> None:
        """Go on with a smaller box. The caller solves again."""
        if self.settings.cuts is None:
            box = self.relaxation.box.filled_from(box)
        if box is not self.relaxation.box:
            self.budget.charge(NEW_BOX, len(self.relaxation.lp.rows.values))
            self.relaxation.move_to(box)
            self._forget()

    def _forget(self) -> None:
        self.solution = None
        self.__dict__.pop("sources", None)

    def node(self) -> Node:
        relaxation = self.relaxation
        return Node(
            self.bound,
            relaxation.pool,
            relaxation.lp.basis,
            self.solution,
            relaxation.product_weights(self.solution),
            self.out_of_time,
        )

    def enter(self, node: Node, box: Box) -> None:
        """Go on with a part of a node's box, from that node's cuts, basis and bound."""
        self.budget.charge(NEW_BOX, len(self.relaxation.lp.rows.values))
        self.relaxation.move_to(box, node.cuts, node.basis)
        self.bound = node.bound
        self._forget()

    def look_for_points(self, pool: PointPool, patience: int, work: float = 0.0) -> None:
        if self.solution is not None:
            box, pairs, point = self.relaxation.box, self.lone_pairs, self.solution.point
            products = box.to_unit.old_point(point)[pairs.columns]
            relaxed = pairs.cheapest(box.model_point(point), products)
            given = self.relaxation, relaxed, self.bound, patience, work, self.settings.disabled
            context = HeuristicContext(pool, box, self.random, self.budget, *given)
            look_for_points(context, self.statistics)

    def solve(self, cost: Floats | None = None, gap: float = ROUGH) -> Solution | None:
        """Solve for the program's objective, and raise the bound, or solve for another cost."""
        relaxation = self.relaxation
        solution = relaxation.lp.solve(
            relaxation.cost if cost is None else cost, self.budget, gap=gap
        )
        if relaxation.lp.status is LpStatus.INFEASIBLE:
            rows = relaxation.lp.conflicting_rows()
            if rows is not None:
                own = relaxation.own_rows
                raise Conflict([int(own[row]) for row in rows if row < len(own)])
        if solution is not None and cost is None:
            self.bound = max(self.bound, relaxation.bound(solution))
        self.solution = solution
        return solution

    def _add_tangents(self, point: Floats) -> int:
        if not (len(self.program.functions) or np.equal(*self.program.products.T).any()):
            return 0
        tangents = tangents_at(self.program.functions, self.relaxation.box, point)
        self.relaxation.add_cuts(tangents, [None] * len(tangents))
        return len(tangents)

    def solve_with_squares(self) -> None:
        """Solve, with each square held above its parabola as a solver would hold it."""
        for _ in range(MAX_TANGENT_ROUNDS):
            before, solution = self.bound, self.solve()
            if solution is None or not self._add_tangents(solution.point):
                return
            if self.bound - before < self.noise:
                break
        self.solve()

    def run_round(self, thorough: bool, cost: Floats | None = None) -> bool:
        """Separate the last solution and solve again. False if there was nothing to add."""
        last, relaxation = self.solution, self.relaxation
        if last is None or not self.may_go_on:
            return False
        limits = self.budget, thorough, self.is_root, self._work_done
        round = Round(self.sources, last.point, self.settings, self.random, *limits)
        cuts, origins = separate(round, self.statistics)
        if not origins:
            return False
        if cost is None:
            relaxation.age_cuts(last)
        relaxation.add_cuts(cuts, origins)
        self._add_tangents(last.point)
        if self.solve(cost) is None:
            # The last point still tells which cuts matter, but its duals no longer fit the rows.
            self.solution = Solution(last.point, np.empty(0))
            return False
        self.rounds += 1
        if self.settings.on_round:
            bound = self.bound if self.program.has_objective and self.bound > -math.inf else None
            count = sum(origin is not None for origin in relaxation.pool.origins)
            self.settings.on_round(Progress(self.rounds, bound, count, self.budget.seconds))
        return True

    def run_until_stalled(
        self,
        reference: float,
        share: float,
        thorough: bool,
        enough: float = math.inf,
        rounds: int = STALL_ROUNDS,
    ) -> None:
        """Stop when `rounds` gain less than `share` of the bound's distance from `reference`."""
        bounds = [self.bound]
        while self.bound < enough and self.run_round(thorough):
            bounds.append(self.bound)
            distance = abs(self.bound - reference)
            patience = rounds if distance > self.noise else FIRST_MOVE_ROUNDS
            worthwhile = share * distance + self.noise
            if len(bounds) > patience and not self.bound - bounds[-1 - patience] > worthwhile:
                return
