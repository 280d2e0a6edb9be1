"""The compiled tree, as Python sees it: its bound, its open nodes, and the points that it finds."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget, Work
from pyomo_bilincut.heuristics.elastic import ElasticProgram
from pyomo_bilincut.heuristics.local_problem import LocalProblem
from pyomo_bilincut.heuristics.resumable import Allowance, at_once
from pyomo_bilincut.heuristics.slp import fixed_walk
from pyomo_bilincut.search.compiled import loop
from pyomo_bilincut.search.compiled.branching import FRACTIONAL
from pyomo_bilincut.search.forest import DESCENTS, STRONG_BRANCHING
from pyomo_bilincut.search.incumbent import Incumbent
from pyomo_bilincut.search.pieces import Piece, dealt
from pyomo_bilincut.search.scaled import Scaled
from pyomo_bilincut.search.worker import Worker

# A unit is one of the kernel's steps.
NODES = Work("tree", 5e-5, 9e-10)
# A unit is an entry of a row.
SETTING_UP = Work("tree", 1.5e-3, 5e-7)
CHECK = Work("tree", 2e-4, 3e-8)
# About 20 ms, after which the clock and Ctrl-C are heard. A node may take as much again.
STEPS_PER_CALL = 20_000_000
# A point whose terms are this near their values may be feasible as it stands.
NEARLY_FEASIBLE = 1e-5
# Local solves may take this share of the tree's work when they start from such a point,
POLISH_SHARE = 0.3
# and this share when they start from any other whose integers are whole.
DESCENT_SHARE = 0.08
# The most work for one local solve.
LOCAL_WORK = 0.2
# The most variables that are tried for one split.
MOST_TRIALS = 6


class Tree:
    """Branch and bound on the root's box and cuts. It seeks only points below the pruning bound."""

    def __init__(
        self, root: Worker, incumbent: Incumbent, budget: Budget, pieces: Sequence[Piece] = ()
    ) -> None:
        """With pieces, it searches only those of the root's box."""
        cuts = root.relaxation.pool.rows
        if root.solution is not None:
            cuts = cuts.take(root.relaxation.binding_cuts(root.solution))
        self.box, self.first_bound, self._root, self._best = root.box, root.bound, root, incumbent
        cuts, is_dual = root.box.to_model.apply(cuts), root.may_use_dominance
        self._scaled = Scaled(root.program, cuts, root.box, root.bound, is_dual)
        self._lp, self._nodes = self._scaled.arrays(len(pieces))
        self._tally, self._cutoff, self._local_work = self._lp.tally[0], math.inf, 0.0
        is_plain = STRONG_BRANCHING in root.parameters.disabled
        self._tally["most_trials"] = 1 if is_plain else MOST_TRIALS
        budget.charge(SETTING_UP, len(root.program.rows.values) + len(cuts.values))
        for piece in pieces or [Piece(root.bound, root.box.lower, root.box.upper)]:
            self._add(piece._replace(bound=max(piece.bound, root.bound)))
        self.narrow_to(root.box)

    def _add(self, piece: Piece) -> None:
        nodes, node = self._nodes, self._tally["used"]
        nodes.records[node] = self._scaled.cost_below(piece.bound), 0, True
        nodes.boxes[node] = self._scaled.columns_of(piece.lower, piece.upper)
        nodes.bases[node], nodes.weights[node] = self._lp.basis.tight[:-1], self._lp.weights
        nodes.stack[node] = node
        self._tally["used"] = self._tally["stacked"] = node + 1

    @property
    def nodes(self) -> int:
        return int(self._tally["nodes"])

    @property
    def _open(self) -> Ints:
        nodes, tally = self._nodes, self._tally
        return np.append(nodes.queue[: tally["queued"]], nodes.stack[: tally["stacked"]])

    @property
    def closed_bound(self) -> float:
        """That of all that is no longer open: pruned, or too small to split."""
        return min(self._scaled.value_below(self._tally["floor"]), self._cutoff)

    @property
    def _open_bound(self) -> float:
        nodes, tally = self._nodes, self._tally
        firsts = np.append(nodes.queue[: min(tally["queued"], 1)], nodes.stack[: tally["stacked"]])
        return self._scaled.value_below(nodes.records["bound"][firsts].min(initial=math.inf))

    @property
    def bound(self) -> float:
        return min(self._open_bound, self.closed_bound)

    @property
    def can_grow(self) -> bool:
        return self.width > 0 and self.bound < self._best.enough

    @property
    def width(self) -> int:
        """The number of open nodes."""
        return int(self._tally["queued"] + self._tally["stacked"])

    def _best_first(self) -> Ints:
        nodes = self._open
        return nodes[np.argsort(self._nodes.records["bound"][nodes], kind="stable")]

    def _as_pieces(self, nodes: Ints | list[int]) -> list[Piece]:
        units = self._scaled.units
        bounds = map(self._scaled.value_below, self._nodes.records["bound"][nodes].tolist())
        boxes = self._nodes.boxes[nodes, :, : len(units)] * units
        return list(map(Piece, bounds, boxes[:, 0], boxes[:, 1]))

    @property
    def pieces(self) -> list[Piece]:
        """They hold every point of the tree below its `closed_bound`."""
        return self._as_pieces(self._best_first())

    def give_away(self, shares: int) -> list[list[Piece]]:
        kept, given = dealt(self._best_first().tolist(), shares)
        pieces = list(map(self._as_pieces, given))
        self._keep_only(np.array(kept, np.int64))
        return pieces

    def _keep_only(self, kept: Ints) -> None:
        """They come best first, which makes them a heap."""
        nodes, tally, gone = self._nodes, self._tally, np.setdiff1d(self._open, kept)
        nodes.free[tally["freed"] :][: len(gone)], nodes.queue[: len(kept)] = gone, kept
        tally["freed"], tally["queued"], tally["stacked"] = tally["freed"] + len(gone), len(kept), 0

    def narrow_to(self, box: Box) -> None:
        """Cut each open node down to a box that holds every point worth finding."""
        self.box, nodes, kept = box, self._nodes, []
        lower, upper = self._scaled.columns_of(box.lower, box.upper)
        for node in self._best_first().tolist():
            low, high = nodes.boxes[node]
            if (np.maximum(low, lower, out=low) <= np.minimum(high, upper, out=high)).all():
                kept.append(node)
        nodes.records["is_new"][kept] = True
        self._keep_only(np.array(kept, np.int64))

    def _run(self, cutoff: float, steps: float, wanted_error: float, budget: Budget) -> float:
        tally, self._cutoff = self._tally, min(self._cutoff, cutoff)
        began, tally["cutoff"] = tally["steps"], self._scaled.cost_above(self._cutoff)
        with self._root.statistics.call("search", "tree"):
            error = loop.grow(self._lp, self._nodes, int(steps), STEPS_PER_CALL, wanted_error)
        budget.charge(NODES, tally["steps"] - began)
        return error

    def widen(self, count: int, budget: Budget) -> None:
        """Split until so many nodes are open. It prunes only what cannot beat the incumbent."""
        while 0 < self.width < count and not budget.is_spent:
            self._tally["is_plunging"] = False
            self._run(self._best.cutoff, 1, 0.0, budget)

    def grow(self, budget: Budget) -> None:
        """Solve nodes until the budget is spent or none is left."""
        while self.can_grow and not budget.is_spent:
            is_due = self._local_work < DESCENT_SHARE * self._work and self._may_descend
            wanted = (FRACTIONAL if is_due else NEARLY_FEASIBLE) * self._root.parameters.for_solve
            steps = min(NODES.units_in(budget.work_left) + 1, STEPS_PER_CALL)
            error = self._run(self._best.pruning_bound, steps, wanted, budget)
            if error < wanted:
                units = self._scaled.units
                self._start_from(self._nodes.point[: len(units)] * units, error, budget.whole())

    @property
    def _work(self) -> float:
        return NODES.of(self._tally["steps"])

    @property
    def _may_descend(self) -> bool:
        return DESCENTS not in self._root.parameters.disabled

    def _start_from(self, point: Floats, error: float, budget: Budget) -> None:
        """Offer a node's point, and a local optimum near it."""
        best, program, budget = self._best, self._best.program, budget.step(LOCAL_WORK)
        point = np.where(program.integer, point.round(), point).clip(program.lower, program.upper)
        with self._root.statistics.call("heuristic", "tree") as tally, np.errstate(all="ignore"):
            budget.charge(CHECK, len(program.rows.values))
            is_gain = best.offer(point)
            if self._local_work <= POLISH_SHARE * self._work:
                elastic = ElasticProgram(self._local_problem, Allowance(budget))
                if error < NEARLY_FEASIBLE and not is_gain:
                    is_gain = best.offer(at_once(fixed_walk(elastic, point).repaired()))
                is_gain |= best.offer(at_once(fixed_walk(elastic, point).descend(best.value)))
                self._local_work += 0.0 if is_gain else budget.spent
            tally.finds += is_gain

    @cached_property
    def _local_problem(self) -> LocalProblem:
        program = self._best.program
        return LocalProblem(program, replace(self.box, products=program.products))
