"""The root: relax, presolve, and cut until the bound stalls. It keeps every feasible point."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.parameters import Parameters
from pyomo_bilincut.core.program import Infeasible, QuadraticProgram
from pyomo_bilincut.core.safety import slivers
from pyomo_bilincut.core.statistics import Statistics
from pyomo_bilincut.core.strengthening import RowUse
from pyomo_bilincut.presolve.implied_rows import Extension
from pyomo_bilincut.presolve.members import presolve
from pyomo_bilincut.presolve.reformulation import Reformulation
from pyomo_bilincut.presolve.scaling import typical_sizes
from pyomo_bilincut.propagation.fbbt import propagate
from pyomo_bilincut.propagation.request import Effort
from pyomo_bilincut.relaxation.envelopes import far_tangents
from pyomo_bilincut.relaxation.lp import EXACT, LpSolution
from pyomo_bilincut.search.node_relaxation import NEW_BOX, NodeRelaxation, OnRound, Stall, noise
from pyomo_bilincut.separation.phasors.network import Network
from pyomo_bilincut.separation.phasors.recognition import network_of
from pyomo_bilincut.separation.semidefinite.plan import Plan, plan_for
from pyomo_bilincut.separation.semidefinite.separator import NAME as SEMIDEFINITE

# The cuts have stalled when some rounds add less than this share to all that they have gained.
STALL_SHARE = 0.003
# Pairs of rows cost more, so they join when single rows have slowed to this share.
SINGLE_ROW_STALL_SHARE = 0.012
# For one pass of bound tightening, which also takes no more than a share of the work left.
TIGHTENING, TIGHTENING_SHARE = Effort(work=0.3, patience=40), 0.25
# Another pass follows one that added this share to the bound's gain, or found a missing bound.
PAYING_SHARE, MAX_TIGHTENING_PASSES = 0.05, 4
# The first-order method needs the unit box, and is not given up for this share of wide variables.
FEW_WIDE = 0.01
# With more products, a network's first LP costs more than its cones, and bounds next to nothing.
LARGE_NETWORK = 1000
# Beside the semidefinite cut, other steps that gain no more than this share do not count.
LITTLE_MORE = 0.1
# With no objective to follow, the cuts follow some random ones for a few rounds each.
SURROGATE_OBJECTIVES, SURROGATE_ROUNDS = 4, 3


def dominant_network(program: QuadraticProgram) -> Network | None:
    """The program's power network, if its cones will give the root's bound by themselves."""
    with suppress(Infeasible):
        box = propagate(program, Box.of(program))
        plan = plan_for(program, box) if network_of(program, box) else None
        return plan.network if plan and plan.is_dense else None
    return None


class Root:
    def __init__(
        self, program: QuadraticProgram, parameters: Parameters, on_round: OnRound | None = None
    ) -> None:
        self.parameters, self._on_round, self.statistics = parameters, on_round, Statistics()
        self.extension = Extension(program, program)
        self.reformulation: Reformulation | None = None
        # McCormick's bound on the user's box, and the one that presolve reaches from there.
        self.initial_bound = self.bound_without_cuts = -math.inf
        self.is_presolved = self.has_stopped = False
        # If so, the semidefinite relaxation gives every bound, and the LP is not solved again.
        self.is_dense = False
        # The plan of a semidefinite cut that has gained, and the bound that it reached.
        self._semidefinite: tuple[Plan, float] | None = None
        self._findings: tuple[list[RowUse], list[int]] | None = None
        self._steps, self.work = self._run(), 0.0
        self.node: NodeRelaxation

    def solve(self, budget: Budget) -> None:
        """Go on from where the last budget ended."""
        self._budget = budget
        began = budget.spent
        next(self._steps, None)
        self.work += budget.spent - began

    def stop_cutting(self) -> None:
        """From here on the node's box may lose points, and `solve` does nothing."""
        self.has_stopped, self._steps = True, iter(())

    @property
    def bound(self) -> float:
        return max(self.initial_bound, self.node.bound) if self.is_presolved else self.initial_bound

    @property
    def has_a_goal(self) -> bool:
        return self.node.bound > -math.inf and bool(self.node.program.cost.any())

    def _run(self) -> Iterator[None]:
        """It pauses wherever the budget is spent."""
        yield from self._relax(self.extension.model)
        plan = self._semidefinite_plan(self.node.program, self.node.box)
        if plan and plan.is_dense and self._cut_dense_program(plan):
            return
        self._presolve(may_reformulate=self.parameters.for_solve)
        if self.reformulation:
            yield from self._relax(self.reformulation.program)
            self._presolve(may_reformulate=False)
        node, tangents = self.node, far_tangents(self.node.box)
        node.relaxation.add_cuts(tangents, [None] * len(tangents))
        node.solve_with_tangents(self._budget)
        while self._budget.is_spent:
            yield
            node.solve_with_tangents(self._budget)
        self._tighten_while_it_pays(self._budget.whole(), with_cuts=False)
        self.bound_without_cuts, self.is_presolved = node.bound, True
        self.uses_and_slivers(self._budget)
        plan = None if plan and plan.is_dense else self._semidefinite_plan(node.program, node.box)
        if plan and node.cut_semidefinitely(plan, self._budget.whole()):
            self._semidefinite = plan, node.bound
            node.solve_again(self._budget.whole())
        stall = Stall(node.bound, node.bound, SINGLE_ROW_STALL_SHARE)
        while self.has_a_goal and not node.cut(stall, self._budget, thorough=False):
            yield

    def _relax(self, program: QuadraticProgram) -> Iterator[None]:
        """McCormick's bound is for the user's box, with only the missing bounds filled in."""
        given, self.extension = Box.of(program), Extension(program, program)
        tightens = self.parameters.tighten_bounds
        derived = propagate(program, given, self._budget) if tightens else given
        is_large = len(program.products) > LARGE_NETWORK
        plan = self._semidefinite_plan(program, derived) if is_large else None
        if plan and plan.network and plan.is_dense:
            self._start_node(derived)
            return
        node = self._start_node(given.filled_from(derived))
        yield from self._solve_exactly()
        point = None if node.solution is None else node.solution.point
        scaled = replace(node.box, typical=typical_sizes(program, node.box, point))
        if scaled.wide.sum() > FEW_WIDE * program.size * node.relaxation.lp.is_first_order:
            node.move_to(scaled, self._budget)
            derived = replace(derived, typical=scaled.typical)
            yield from self._solve_exactly()
        self._move_to(derived, self._budget)

    def _start_node(self, box: Box) -> NodeRelaxation:
        program = self.extension.program
        self.node = NodeRelaxation(
            program, box, self.parameters, self.statistics, self._on_round, self.initial_bound
        )
        self._budget.charge(NEW_BOX, len(self.node.relaxation.lp.rows.values))
        return self.node

    def _solve_exactly(self) -> Iterator[None]:
        while True:
            self.node.solve(self._budget, gap=EXACT)
            if not self.reformulation:
                self.initial_bound = self.node.bound
            if not self._budget.is_spent:
                return
            yield

    def _move_to(self, box: Box, budget: Budget) -> None:
        is_plain = self.parameters.cuts is None
        self.node.move_to(self.node.box.filled_from(box) if is_plain else box, budget)

    @property
    def plan_for_nodes(self) -> Plan | None:
        """That of the semidefinite cut, if all that came after it has added little."""
        if self._semidefinite is None:
            return None
        plan, bound = self._semidefinite
        has_made_it = self.bound - bound <= LITTLE_MORE * (bound - self.bound_without_cuts)
        return plan if has_made_it else None

    def _semidefinite_plan(self, program: QuadraticProgram, box: Box) -> Plan | None:
        """It is asked before any round of cuts."""
        parameters = self.parameters
        is_wanted = parameters.cuts == "hull" and SEMIDEFINITE not in parameters.disabled
        plan = plan_for(program, box) if is_wanted and parameters.max_rounds != 0 else None
        return None if plan and plan.is_sparse_cut and parameters.for_plain_solve else plan

    def _cut_dense_program(self, plan: Plan) -> bool:
        """If this cut gains, it is the only one: the LP is too large for others to pay."""
        before = self.extension, self.node
        if len(plan.squares):
            model = self.extension.model
            self.extension = Extension(model, model.with_products(plan.squares))
            self._start_node(self.node.box)
        if self.node.cut_semidefinitely(plan, self._budget.whole()):
            self.bound_without_cuts, self.is_presolved = self.initial_bound, True
            self.is_dense, self._semidefinite = True, (plan, self.node.bound)
        else:
            self.extension, self.node = before
        return self.is_presolved

    def _presolve(self, may_reformulate: bool) -> None:
        node, disabled = self.node, self.parameters.disabled
        if self.parameters.cuts != "hull" or not node.may_cut:
            return
        disabled |= set() if may_reformulate else {"ratio form"}
        limits = self._budget.whole(), self.statistics, disabled
        extension, changed = presolve(node.program, node.box, *limits)
        if changed:
            self.reformulation = changed
        elif extension.sources:
            self.extension = extension
            self._start_node(node.box)

    def uses_and_slivers(self, budget: Budget) -> tuple[list[RowUse], list[int]]:
        """For the report, from before any cut or cutoff has shrunk the box."""
        if self._findings is None or not self.is_presolved:
            node, box = self.node, self.node.box
            box = box if self.parameters.tighten_bounds else propagate(node.program, box, budget)
            thin = np.flatnonzero(slivers(self.extension.model, box)).tolist()
            self._findings = node.sources(budget).uses, thin
        return self._findings

    def cut_thoroughly(self, budget: Budget) -> None:
        node = self.node
        if self.is_dense:
            return
        node.cut(Stall(node.bound, self.bound_without_cuts, STALL_SHARE), budget, thorough=True)
        if node.rounds:
            self._tighten_while_it_pays(budget, with_cuts=True)

    def _tighten_while_it_pays(self, budget: Budget, *, with_cuts: bool) -> None:
        node, program, initial = self.node, self.node.program, self.initial_bound
        factors = np.append(program.products, program.functions.arguments)
        is_factor = np.isin(np.arange(program.size), factors) & (self.parameters.cuts is not None)
        for _ in range(MAX_TIGHTENING_PASSES if self.parameters.tighten_bounds else 0):
            box, before = node.box, node.bound
            wanted = is_factor | (node.variables_that_matter & ~box.bounded)
            # The others wait for a cutoff, which gains more. With no bound, no such step follows.
            if self.parameters.for_solve and before > -math.inf:
                wanted &= box.wide | ~box.bounded
            smaller = node.tightened(box, wanted, TIGHTENING, budget.share(TIGHTENING_SHARE))
            if smaller is box or budget.is_spent:
                return
            self._move_to(smaller, budget)
            node.solve_with_tangents(budget)
            if with_cuts:
                node.cut(Stall(node.bound, initial, STALL_SHARE), budget, thorough=True)
            pays = node.bound - before > PAYING_SHARE * (node.bound - initial) + noise(before)
            if not (pays or _missing_bounds(smaller) < _missing_bounds(box)):
                return

    def cut_for_random_objectives(self, budget: Budget) -> Bools:
        """Run some rounds for each, and tell which cuts bind at the end of any."""
        node, size = self.node, self.node.program.size
        points: list[Floats] = []
        has_rows = node.may_cut and len(node.sources(budget).uses)
        for number in range(SURROGATE_OBJECTIVES if has_rows else 0):
            cost = np.zeros(len(node.program.cost))
            # Covering rows bind towards the low corner, and their mirror images towards the high.
            low, high = ((0.1, 1.0), (-1.0, -0.1), (-1.0, 1.0))[min(number, 2)]
            cost[:size] = node.random.uniform(low, high, size) * node.box.bounded
            node.solve(budget, cost)
            for _ in range(SURROGATE_ROUNDS):
                if not node.run_round(budget, thorough=False, cost=cost):
                    break
            if node.solution is not None:
                points.append(node.solution.point)
        binding = np.zeros(len(node.relaxation.pool), bool)
        for point in points:
            binding |= node.relaxation.binding_cuts(LpSolution(point, np.empty(0)))
        return binding


def _missing_bounds(box: Box) -> int:
    """One side alone gives envelopes, and those may bound the other side."""
    return int(np.isinf([box.lower, box.upper]).sum())
