"""The compiled tree, as Python sees it: its bound, its open nodes, and the points that it finds."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget, Work
from pyomo_bilincut.core.parameters import Parameters
from pyomo_bilincut.core.statistics import Statistics
from pyomo_bilincut.heuristics.elastic import ElasticProgram
from pyomo_bilincut.heuristics.local_problem import LocalProblem
from pyomo_bilincut.heuristics.resumable import Allowance, at_once
from pyomo_bilincut.heuristics.slp import with_fixed_integers
from pyomo_bilincut.search.compiled import loop
from pyomo_bilincut.search.compiled.layout import Records
from pyomo_bilincut.search.forest import STRONG_BRANCHING
from pyomo_bilincut.search.incumbent import Incumbent
from pyomo_bilincut.search.node_relaxation import NodeRelaxation
from pyomo_bilincut.search.open_nodes import OpenNode, dealt
from pyomo_bilincut.search.scaled import Scaled

# A unit is one of the kernel's steps.
NODES = Work("tree", 5e-5, 9e-10)
# A unit is an entry of a row.
SETTING_UP = Work("tree", 1.5e-3, 5e-7)
CHECK = Work("tree", 2e-4, 3e-8)
# About 20 ms, after which the clock and Ctrl-C are heard. A node may take as much again.
STEPS_PER_CALL = 20_000_000
# A point whose terms are this near their values may be feasible as it stands.
NEARLY_FEASIBLE = 1e-5
# Local solves from such points may take this share of the tree's work.
POLISH_SHARE = 0.3
# The most work for one local solve.
LOCAL_WORK = 0.2
# The most variables that are tried for one split.
MOST_TRIALS = 6


class Tree:
    """Branch and bound on the root's box and cuts. It seeks only points below the pruning bound."""

    def __init__(
        self,
        scaled: Scaled,
        box: Box,
        parameters: Parameters,
        statistics: Statistics,
        pseudocosts: Records,
        incumbent: Incumbent,
    ) -> None:
        """It starts with no open node."""
        self.box, self._scaled, self._best = box, scaled, incumbent
        self._parameters, self._statistics = parameters, statistics
        # That of the nodes that other processes search for it.
        self.lent_bound = math.inf
        self._lp, self._nodes = scaled.arrays()
        self._nodes.pseudocosts[scaled.merging.target[: len(pseudocosts)]] = pseudocosts
        self._tally, self._cutoff, self._local_work = self._lp.tally[0], math.inf, 0.0
        self._tally["most_trials"] = 1 if STRONG_BRANCHING in parameters.disabled else MOST_TRIALS
        self._tally["trials"] = self._nodes.pseudocosts["count"].sum()
        self._tally["gains"] = self._nodes.pseudocosts["gains"].sum()
        self._cold_start = self._lp.basis.tight[:-1].copy(), self._lp.weights.copy()

    @classmethod
    def under(cls, root: NodeRelaxation, incumbent: Incumbent, budget: Budget) -> Tree:
        """One on the root's box, with the cuts that bind there."""
        cuts = root.relaxation.pool.rows
        if root.solution is not None:
            cuts = cuts.take(root.relaxation.binding_cuts(root.solution))
        cuts = root.box.to_model.apply(cuts)
        budget.charge(SETTING_UP, len(root.program.rows.values) + len(cuts.values))
        scaled = Scaled(root.program, cuts, root.box, root.bound, root.may_use_dominance)
        return cls(scaled, root.box, root.parameters, root.statistics, [], incumbent)

    @property
    def copier(self) -> Callable[[Incumbent], Tree]:
        """It pickles, and makes a tree that can take this one's nodes."""
        given = self._scaled, replace(self.box), self._parameters, Statistics()
        return partial(Tree, *given, self.pseudocosts)

    @property
    def pseudocosts(self) -> Records:
        """By the columns of the given program, since another box merges others."""
        return self._nodes.pseudocosts[self._scaled.merging.target]

    def add(self, nodes: Sequence[OpenNode]) -> None:
        """Open them, as far as they lie in its box."""
        store, tally = self._nodes, self._tally
        for bound, lower, upper, warm_start in nodes:
            lower, upper = np.maximum(lower, self.box.lower), np.minimum(upper, self.box.upper)
            ends = self._scaled.columns_of(lower, upper)
            if (ends[0] > ends[1]).any():
                continue
            if (place := self._free_place()) is None:
                tally["floor"] = min(tally["floor"], self._scaled.cost_below(bound))
                continue
            store.records[place] = self._scaled.cost_below(bound), 0, True
            store.boxes[place] = ends
            store.bases[place], store.weights[place] = warm_start or self._cold_start
            store.stack[tally["stacked"]] = place
            tally["stacked"], tally["is_plunging"] = tally["stacked"] + 1, False

    def _free_place(self) -> int | None:
        store, tally = self._nodes, self._tally
        if tally["freed"]:
            tally["freed"] -= 1
            return int(store.free[tally["freed"]])
        if tally["used"] == len(store.records):
            return None
        tally["used"] += 1
        return int(tally["used"]) - 1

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
    def own_bound(self) -> float:
        return min(self._open_bound, self.closed_bound)

    @property
    def bound(self) -> float:
        return min(self.own_bound, self.lent_bound)

    @property
    def can_grow(self) -> bool:
        return self.width > 0 and self.own_bound < self._best.pruning_bound

    @property
    def width(self) -> int:
        """The number of open nodes."""
        return int(self._tally["queued"] + self._tally["stacked"])

    def _best_first(self) -> Ints:
        nodes = self._open
        return nodes[np.argsort(self._nodes.records["bound"][nodes], kind="stable")]

    def _as_open_nodes(self, nodes: Ints | list[int]) -> list[OpenNode]:
        bounds = map(self._scaled.value_below, self._nodes.records["bound"][nodes].tolist())
        boxes = self._scaled.variables_of(self._nodes.boxes[nodes])
        return list(map(OpenNode, bounds, boxes[:, 0], boxes[:, 1]))

    @property
    def open_nodes(self) -> list[OpenNode]:
        """With the lent ones, they hold every point of the tree below its `closed_bound`."""
        return self._as_open_nodes(self._open)

    def give_away(self, shares: int) -> list[list[OpenNode]]:
        """Take some of the best nodes out, with their bases."""
        store, (kept, hands) = self._nodes, dealt(self._best_first().tolist(), shares)
        given = []
        for hand in hands:
            pairs = zip(
                self._as_open_nodes(hand), store.bases[hand], store.weights[hand], strict=True
            )
            given.append([node._replace(warm_start=start) for node, *start in pairs])
        self._keep_only(np.array(kept, np.int64))
        return given

    def clear(self) -> None:
        self._keep_only(np.empty(0, np.int64))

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

    def _run(self, steps: float, wanted_error: float, budget: Budget) -> float:
        tally, self._cutoff = self._tally, min(self._cutoff, self._best.tree_cutoff)
        began, tally["cutoff"] = tally["steps"], self._scaled.cost_above(self._cutoff)
        with self._statistics.call("search", "tree"):
            error = loop.grow(self._lp, self._nodes, int(steps), STEPS_PER_CALL, wanted_error)
        budget.charge(NODES, tally["steps"] - began)
        return error

    def grow(self, budget: Budget) -> None:
        """Solve nodes until the budget is spent or none is left."""
        wanted = NEARLY_FEASIBLE * self._parameters.for_solve
        while self.can_grow and not budget.is_spent:
            steps = min(NODES.units_in(budget.work_left) + 1, STEPS_PER_CALL)
            if self._run(steps, wanted, budget) < wanted:
                self._start_from(self._scaled.variables_of(self._nodes.point), budget.whole())

    def next_point(self, cutoff: float, wanted_error: float, budget: Budget) -> Floats | None:
        """Grow under this cutoff for one call. It ends early at a node whose point is that good."""
        self._cutoff = min(self._cutoff, cutoff)
        steps = min(NODES.units_in(budget.work_left) + 1, STEPS_PER_CALL)
        if self._run(steps, wanted_error, budget) >= wanted_error:
            return None
        return self._scaled.variables_of(self._nodes.point)

    @property
    def _work(self) -> float:
        return NODES.of(self._tally["steps"])

    def _start_from(self, point: Floats, budget: Budget) -> None:
        """Offer a node's point, and a local optimum near it."""
        best, program, budget = self._best, self._best.program, budget.step(LOCAL_WORK)
        point = np.where(program.integer, point.round(), point).clip(program.lower, program.upper)
        with self._statistics.call("heuristic", "tree") as tally, np.errstate(all="ignore"):
            budget.charge(CHECK, len(program.rows.values))
            is_gain = best.offer(point)
            if self._local_work <= POLISH_SHARE * self._work:
                elastic = ElasticProgram(self._local_problem, Allowance(budget))
                if not is_gain:
                    is_gain = best.offer(at_once(with_fixed_integers(elastic, point).repaired()))
                is_gain |= best.offer(
                    at_once(with_fixed_integers(elastic, point).descend(best.value))
                )
                self._local_work += 0.0 if is_gain else budget.spent
            tally.finds += is_gain

    @cached_property
    def _local_problem(self) -> LocalProblem:
        return LocalProblem(self._best.written, self.box)
