"""A driver that obeys orders: it races, searches a part of the box, or gives some of that away."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.sharing import Track
from pyomo_bilincut.core.strengthening import Strengthening
from pyomo_bilincut.engines.protocol import SharingSolver, Solver, Subtrees
from pyomo_bilincut.reductions.scaling import Scaling
from pyomo_bilincut.search.pieces import Piece, raised
from pyomo_bilincut.solving.concurrent.messages import Account, Best, Order
from pyomo_bilincut.solving.driver import Driver
from pyomo_bilincut.solving.runs import SolverRun
from pyomo_bilincut.solving.schedule import (
    Action,
    Sharing,
    Situation,
    Step,
    is_contested,
    leading_solver,
    next_step,
    way_to_share,
)

# The work between two accounts. A solver that cannot pause starts afresh each time, so its turns
# grow with the work so far.
TURN, LEAST_WHOLE_RUN, GROWTH = 0.3, 5.0, 3.0
# What is left of a part is told after this much work, in at most so many pieces.
TELLING_WORK, MOST_PIECES = 2.0, 128
# For each box of a division, and for the root's LP at the end.
DIVIDING, RETURNING = 0.5, 0.3
# A part of one box starts as a root does, so a share of a tree has at least this many nodes.
LEAST_SHARE = 2
# A solver's tree is shared once it has this many open nodes.
LEAST_OPEN_NODES = 20
# On a share of a tree the solver counts as having had this much work, which puts off its turn.
SOLVER_CREDIT = 0.5


class PartDriver(Driver):
    def __init__(self, *given: Any) -> None:
        super().__init__(*given)
        # An engine that gets no work while the others have some to do.
        self.resting: Action | None = None
        self._first_plain, self._first_own = self.plain, self.own_proof
        self._first_plain_proof, self._has_company = self.plain.proof, False
        self._box: tuple[Floats, Floats] | None = None
        self._began = self._told = 0.0
        self._is_done = self._has_a_rival = False

    def expect_company(self) -> None:
        """Before the first step. From here on its solvers keep their trees fit to be shared."""
        self._has_company = True
        self._open_tree_of(self.plain.solver)

    def _open_tree_of(self, solver: Solver) -> Solver:
        if self._has_company and self.options.cuts and isinstance(solver, SharingSolver):
            solver.open_its_tree()
        return solver

    def _load(self, scaling: Scaling) -> Solver:
        return self._open_tree_of(super()._load(scaling))

    @property
    def is_answered(self) -> bool:
        return self._answer() is not None

    def obey(self, order: Order) -> Account:
        known = order.best.objective if order.best else math.inf
        self._has_a_rival = order.has_a_rival
        if order.best and known < self.state.objective:
            self.state.offer(order.best.point, order.best.source)
        if self.state.point is not None and self.has_searched:
            self.native.start_from(self.state.point)
        if order.part is not None:
            self._confine(order.part)
        if order.shares:
            return self._account(known, *self._share(order.shares))
        self._take_turn()
        return self._account(known, [], None)

    def _take_turn(self) -> None:
        """The board hears of each step until there is a root, since the first ones are short."""
        end = self.budget.spent + TURN * self.has_searched
        self._is_done = not self.take_step()
        while not self._is_done and self.budget.spent < end:
            self._is_done = not self.take_step()

    def _next_step(self) -> Step:
        now = self._situation()
        if now.is_answered:
            return next_step(now)
        if self._is_closed:
            return Step(Action.STOP)
        now = replace(now, spent=now.spent - self._began)
        if self.resting is not None:
            name = "tree" if self.resting is Action.TREE else "plain"
            step = next_step(replace(now, **{name: getattr(now, name).ended()}))
            self.resting = None if step.action is Action.STOP else self.resting
        step = next_step(now) if self.resting is None else step
        if self._is_contested:
            own = next_step(
                replace(now, plain=now.plain.ended(), strengthened=now.strengthened.ended())
            )
            step = step if own.action is Action.STOP else own
        if step.action is Action.ROOT:
            return step
        is_whole_run = step.action in (Action.PLAIN, Action.STRENGTHENED) and not now.can_pause
        most = max(LEAST_WHOLE_RUN, GROWTH * now.spent) if is_whole_run else TURN
        return step._replace(work=min(step.work, most))

    @property
    def _is_contested(self) -> bool:
        return self._has_a_rival and self.resting is None and is_contested(self._now)

    @property
    def _is_closed(self) -> bool:
        return self.state.gap_is_within(self.options.gap, self.state.part_bound)

    @property
    def _sharing(self) -> tuple[Sharing, float]:
        if not (self.has_searched and self.native.search.can_be_split) or self._is_done:
            return Sharing.BOX, math.inf
        way, helpers = way_to_share(self._on_part, self._donor is not None)
        is_too_small = way is Sharing.NODES and self.native.search.open_nodes < 2 * LEAST_SHARE
        return way, math.inf if is_too_small else helpers

    @property
    def _on_part(self) -> Situation:
        return replace(self._now, spent=self.budget.spent - self._began)

    @property
    def _donor(self) -> tuple[SolverRun, Subtrees] | None:
        """The leading solver, if it has subtrees to give."""
        runs = {Action.PLAIN: self.plain, Action.STRENGTHENED: self.strengthened, None: None}
        run = runs[leading_solver(self._on_part)]
        if run is None or not isinstance(run.solver, SharingSolver):
            return None
        subtrees = run.solver.subtrees
        return (run, subtrees) if subtrees and subtrees.open_nodes >= LEAST_OPEN_NODES else None

    def _account(self, known: float, given: list[list[Piece]], rest: list[Piece] | None) -> Account:
        state, proof = self.state, self.state.best_proof
        can_be_split = self.has_searched and self.native.search.can_be_split
        if rest is None and can_be_split and self.budget.spent > self._told + TELLING_WORK:
            rest = self._rest()
        is_better = state.point is not None and state.objective < known
        proofs = {"solver": self.plain.proof, "search": self.own_proof}
        return Account(
            # Whoever holds the model itself is to say that it is infeasible.
            whole_bound=state.bound if state.bound < math.inf else -math.inf,
            bound=state.part_bound if state.part_bound < math.inf else -math.inf,
            bound_by=proof.source if proof else "",
            best=Best(state.objective, state.improving_points[-1], state.point_by or "")
            if is_better
            else None,
            is_closed=self._is_closed,
            is_done=self._is_done,
            space=self.native.space if can_be_split else None,
            helpers_needed=self._sharing[1],
            is_contested=self._is_contested,
            given=tuple(given),
            rest=rest,
            tolerance=state.tolerance,
            refuted=frozenset(name for name, proof in proofs.items() if proof.is_refuted),
            work=self.budget.spent,
            nodes=self.nodes or 0,
        )

    def _rest(self) -> list[Piece] | None:
        """None where the tree is empty, which closes the part."""
        self._told = self.budget.spent
        return self.native.search.pieces(MOST_PIECES) or None

    def _share(self, shares: int) -> tuple[list[list[Piece]], list[Piece] | None]:
        """The new parts, and the rest."""
        search, bound, (way, helpers) = self.native.search, self.state.part_bound, self._sharing
        if shares < helpers:  # A new point has changed its mind.
            return [], None
        if way is Sharing.NODES:
            self._open_own_proof(_nowhere)
            given = search.give_away_nodes(min(shares, search.open_nodes // LEAST_SHARE - 1))
            self._note_own(self.native.claim())
            return [raised(pieces, bound) for pieces in given], self._rest()
        if way is Sharing.SUBTREES and (donor := self._donor):
            run, subtrees = donor
            self._open_own_proof(_nowhere)
            old = run.proof
            run.proof = self.state.new_proof(old.source, old.ceiling, old, covers=_nowhere)
            run.proof.raise_to(old.claimed)
            pieces = [
                self.native.piece_around(*box, is_plain=run is self.plain)
                for box in subtrees.give_away(shares)
            ]
            return [raised([piece], bound) for piece in pieces], self._rest()
        pieces = search.divided(shares + 1, self.budget.step(DIVIDING * (shares + 1)))
        self._note_own(self.native.claim())
        if len(pieces) < 2:
            self._began = self.budget.spent  # It is asked again only after as much work.
            return [], None
        self._is_done = True
        return [raised([piece], bound) for piece in pieces], []

    def _open_own_proof(self, covers: Any) -> None:
        self._covers = covers
        self.own_proof = self.state.new_proof(
            self.native.name, math.inf, self._first_own, covers=covers
        )

    def _confine(self, pieces: list[Piece] | None) -> None:
        """With None, go back to the whole box."""
        state, search = self.state, self.native.search
        if pieces and len(pieces) == 1:
            # The board keeps the donor's bound. With it, our tree would seem to lead the solver.
            pieces = [pieces[0]._replace(bound=-math.inf)]
        state.forget_parts()
        self._open_own_proof(_nowhere)
        search.confine(pieces, self.budget.step(math.inf))
        if pieces is None:
            self._open_own_proof(None)
        self._box = None if pieces is None else self.native.box_for_solvers()
        covers = self._box and partial(_is_in, *self._box)
        spent, first = self._runs, self._first_plain_proof
        proof = state.new_proof(first.source, self.blind_spot.bound, first, covers=covers)
        self.strengthened = None
        self.plain = SolverRun(self._load_plain(self._scaling), state, proof)
        for run in spent:
            self._retire(run)
        self._note_own(self.native.claim())

        self.resting, self._is_done = None, False
        self._began = self._told = self.budget.spent
        self._now = replace(
            self._now,
            plain=Track(((SOLVER_CREDIT, -math.inf),) if search.open_nodes else ()),
            strengthened=Track(can_go_on=False),
            tree=Track(),
            handed_bound=-math.inf,
        )

    def _load_plain(self, scaling: Scaling) -> Solver:
        solver = self._load(scaling)
        if self._box is not None:
            solver.add(Strengthening(*self._box, []))
        return solver

    def go_on_alone(self, refuted: frozenset[str]) -> None:
        """On the whole box, and without what others have shown to be wrong."""
        self._has_a_rival = False
        for name, proof in (("solver", self._first_plain_proof), ("search", self._first_own)):
            if name in refuted:
                proof.refute()
        if self._covers is not None:
            self._confine(None)

    def finish(self, other_nodes: int) -> None:
        """Once its solvers are closed, leave it as a result expects: about the whole box."""
        self._earlier_nodes += other_nodes
        if self._covers is not None:
            self.native.search.confine(None, Budget(RETURNING, RETURNING))
        if self._box is not None:
            self._earlier_nodes = (self.nodes or 0) - self.native.search.nodes
            self.plain, self.strengthened, self._box = self._first_plain, None, None
            self._earlier_nodes -= self.plain.nodes or 0
        self._covers = None


def _nowhere(point: Floats) -> bool:
    """No point is known to lie in a part that is given in the search's own variables."""
    return False


def _is_in(lower: Floats, upper: Floats, point: Floats) -> bool:
    own = point[: len(lower)]
    return bool(((lower <= own) & (own <= upper)).all())
