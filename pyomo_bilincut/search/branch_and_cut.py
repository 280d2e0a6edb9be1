"""Our search, in steps that a caller takes in any order, and the cuts of a transformation."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.parameters import Parameters
from pyomo_bilincut.core.program import QuadraticProgram, digest
from pyomo_bilincut.core.strengthening import Strengthening
from pyomo_bilincut.heuristics.context import no_subtree
from pyomo_bilincut.kernels import warmup
from pyomo_bilincut.model.nonlinear import NonlinearProgram
from pyomo_bilincut.presolve.reformulation import Reformulation
from pyomo_bilincut.propagation.fbbt import Infeasible
from pyomo_bilincut.relaxation.lp import own_highs_threads
from pyomo_bilincut.search import postsolve
from pyomo_bilincut.search.forest import Forest
from pyomo_bilincut.search.incumbent import CheckPoint, Incumbent, OnPoint
from pyomo_bilincut.search.node_relaxation import NodeRelaxation, OnRound
from pyomo_bilincut.search.open_nodes import OpenNode
from pyomo_bilincut.search.root import Root


def strengthen(
    program: QuadraticProgram,
    parameters: Parameters,
    budget: Budget | None = None,
    on_round: OnRound | None = None,
) -> Strengthening:
    """Cuts and bounds that keep every feasible point. An infeasible relaxation gets neither."""
    if not program.size:
        bound = program.offset if program.has_objective else None
        return Strengthening(program.lower, program.upper, [], bound, bound)
    root = Root(program, replace(parameters, for_solve=False), on_round)
    # A step of it, so that not even a `whole` piece passes the budget.
    budget, kept = (budget or Budget()).step(math.inf), None
    try:
        with own_highs_threads(), warmup.absences() as absent:
            root.solve(budget)
            if root.has_a_goal:
                root.cut_thoroughly(budget)
            else:
                kept = root.cut_for_random_objectives(budget)
            return warmup.noted(postsolve.result(root, budget, kept), absent)
    except Infeasible as conflict:
        return postsolve.infeasible(program, root.extension.traced(conflict.rows))


class BranchAndCut:
    """`solve_root` comes first. Each step ends when it stalls or its budget is spent, and a later
    call goes on from there. A node or a round that has begun may overdraw a step, but not the call.

    Points are in the terms of the given program. They are sought, and used as cutoffs, only with
    `Parameters.for_solve`.
    """

    def __init__(
        self,
        program: QuadraticProgram,
        parameters: Parameters,
        *,
        check_point: CheckPoint | None = None,
        on_round: OnRound | None = None,
        on_point: OnPoint | None = None,
        written: NonlinearProgram | None = None,
        may_reformulate: bool = True,
    ) -> None:
        """Points are sought in the model as `written`. `check_point` must then complete them."""
        if not may_reformulate:
            parameters = replace(parameters, disabled=parameters.disabled | {"ratio form"})
        self._program, self._parameters = program, parameters
        self._root = Root(program, parameters, on_round)
        self._best = Incumbent(program, parameters.gap, check_point, on_point, written=written)
        # None until the root is presolved.
        self.forest: Forest | None = None
        self._conflict: tuple[int, ...] | None = None
        self._absent: set[str] = set()
        self._is_exhausted = False
        # The open nodes of an earlier search, under the name of the space that they are in.
        self.saved_nodes: dict[str, Sequence[OpenNode]] = {}

    @property
    def is_infeasible(self) -> bool:
        """With it there is no bound, and no step does anything."""
        is_empty = self.forest is not None and self.forest.bound == self._best.value == math.inf
        return is_empty or self._conflict is not None

    @property
    def initial_bound(self) -> float:
        """McCormick's."""
        return self._root.initial_bound

    @property
    def relaxed_bound(self) -> float:
        """That of the root, which a solver would get."""
        root, plan = self._root, self._root.plan_for_nodes
        bound = root.bound_without_cuts if plan and plan.is_sparse_cut else root.bound
        return -math.inf if self.is_infeasible else min(bound, self._best.value)

    @property
    def bound(self) -> float:
        if self.is_infeasible or self._is_exhausted:
            return -math.inf if self.is_infeasible else self._best.value
        by_tree = self.forest.bound if self.forest else -math.inf
        return min(max(self._root.bound, by_tree), self._best.value)

    @property
    def point(self) -> Floats | None:
        return self._best.given_point

    @property
    def root_node(self) -> NodeRelaxation | None:
        """With the root's last LP. None before there is one."""
        return getattr(self._root, "node", None)

    @property
    def nodes(self) -> int:
        return self.forest.nodes if self.forest else 0

    @property
    def reformulation(self) -> Reformulation | None:
        """With one, a strengthening is for its program."""
        return None if self.is_infeasible else self._root.reformulation

    @property
    def can_raise_bound(self) -> bool:
        if self.is_infeasible or self.bound >= self._best.pruning_bound:
            return False
        return self.forest is None or self.forest.can_grow

    def offer(self, point: Floats) -> None:
        """Take a point that the caller has verified."""
        if self._parameters.for_solve:
            self._best.take(point)

    def solve_root(self, budget: Budget) -> None:
        """Relax, presolve and cut, and then take one quick look for a point."""
        if self.is_infeasible:
            return
        root = self._root
        with self._step():
            root.solve(budget)
            if root.reformulation and not self._best.reformulation:
                self._best = self._best.for_reformulation(root.reformulation)
            if root.is_presolved and self.forest is None:
                self.forest = Forest(root, self._best, self.saved_nodes.get(self.space, ()))
                if self._parameters.for_solve:
                    root.node.look_for_points(self._best, budget.whole(), patience=1)

    def find_points(self, budget: Budget) -> None:
        if self._parameters.for_solve and not self.is_infeasible:
            with self._step():
                subtree = self.forest.subtree if self.forest else no_subtree
                self._root.node.look_for_points(self._best, budget, 0, budget.left, subtree)

    def raise_bound(self, budget: Budget, rival_bound: float = -math.inf) -> None:
        """Branch, and reduce the ranges while that pays. A rival's bound ends that sooner."""
        if self.forest is None:
            self.solve_root(budget)
        with self._step():
            while self.forest and self.can_raise_bound and not budget.is_spent:
                self._root.stop_cutting()
                self.forest.take_turn(budget, rival_bound)

    @property
    def space(self) -> str:
        """What tells the variables of its open nodes from another search's, after the root."""
        return digest(self._best.program)

    def strengthening(self, budget: Budget) -> Strengthening:
        """What to hand to a solver now. It keeps a best point, and may lose any worse one."""
        root, kept = self._root, None
        with self._step():
            if root.is_presolved and not root.has_a_goal and not self.is_infeasible:
                kept = root.cut_for_random_objectives(budget)
        if self.is_infeasible:
            return postsolve.infeasible(self._program, self._conflict or ())
        with own_highs_threads():
            found = postsolve.result(root, budget, kept)
        bound = self.bound if self._program.has_objective and self.bound > -math.inf else None
        return warmup.noted(replace(found, bound=bound, incumbent=self.point), self._absent)

    @contextmanager
    def _step(self) -> Iterator[None]:
        with own_highs_threads(), warmup.absences() as absent:
            try:
                yield
            except Infeasible as conflict:
                if self._root.has_stopped and self._best.point is not None:
                    # Under a cutoff, that means only that nothing beats the point.
                    self._is_exhausted = True
                else:
                    self._conflict = self._root.extension.traced(conflict.rows)
            finally:
                self._absent |= absent
