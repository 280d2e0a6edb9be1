"""A Pyomo model as a solve sees it: reduced to a `Model`, with the way back for solutions."""

from __future__ import annotations

import copy
import math
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentSet

from pyomo_bilincut.arrays import Bools, Floats
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.collector import collector_paused
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.model.intervals import Occurrence, Ranges
from pyomo_bilincut.model.model import GraphRow, Model
from pyomo_bilincut.model.sizes import expression_sizes
from pyomo_bilincut.modeling.blocks import blocks_in_force, suspend
from pyomo_bilincut.modeling.intake.components import require_concrete
from pyomo_bilincut.modeling.intake.folding import evaluate
from pyomo_bilincut.modeling.intake.whole_model import read_whole
from pyomo_bilincut.modeling.statement import Statement, clear_imported_suffixes
from pyomo_bilincut.reductions.domains import implied_bounds
from pyomo_bilincut.reductions.pipeline import Method, reduced


class Problem:
    """A point lists the user's `variables`, and then those that the reductions added."""

    def __init__(
        self,
        block: Any,
        disjunctions: Method = "auto",
        budget: Budget | None = None,
        *,
        keep_cuts: bool = False,
        moves_origin: bool = False,
    ) -> None:
        """What a bilincut transformation did may be stale, so it counts only if `keep_cuts`."""
        require_concrete(block)
        self._keep_cuts, ours = keep_cuts, blocks_in_force(block)
        # Not everything that `bilincut.relax` drops can be deactivated.
        dropped = [part for each in ours for part in each.ledger.deactivated] if keep_cuts else []
        with ExitStack() as undo, collector_paused():
            suspend([] if keep_cuts else ours, undo)
            written, booleans = read_whole(block, ComponentSet(dropped))
        with collector_paused():
            model, self.disjunctions, note = reduced(
                written.model, disjunctions, budget or Budget(), moves_origin=moves_origin
            )
        self.notes = [note] if note else []
        self.extraction = replace(written, model=model)
        self.variables, self.objective = written.variables, written.objective
        # What a point is judged by, and loaded into.
        self.statement = Statement(block, written, booleans, model.origins)
        self.node_count = len(model.nodes_in_use)
        # By its root, each body as a tree, and its sizes. Copies of the problem share these.
        self._trees: dict[int, list[Occurrence]] = {}
        self._sizes: dict[int, tuple[float, float]] = {}

    @property
    def model(self) -> Model:
        return self.extraction.model

    @property
    def program(self) -> QuadraticProgram:
        return self.model.program

    @property
    def lower(self) -> Floats:
        return self.program.lower

    @property
    def upper(self) -> Floats:
        return self.program.upper

    @property
    def integer(self) -> Bools:
        return self.program.integer

    @property
    def is_as_written(self) -> bool:
        """Whether it has the user's own variables and constraints, and no more."""
        return self.statement.extraction.model.cases is None and not self.model.definitions

    def position(self, variable: Any) -> int:
        """Where one of the user's variables stands in a point, or -1."""
        return self.statement.index.get(id(variable), -1)

    def with_model(self, model: Model) -> Problem:
        """The problem with another model over the same variables, and a graph that has grown."""
        twin = copy.copy(self)
        twin.extraction = replace(self.extraction, model=model)
        vars(twin).pop("ranges", None)
        return twin

    def without_objective(self) -> Problem:
        """The question whether the model has a point at all."""
        cost = np.zeros_like(self.program.cost)
        program = replace(self.program, cost=cost, offset=0.0, has_objective=False)
        twin = self.with_model(
            replace(self.model, program=program, objective=None, objective_name=None)
        )
        twin.objective = None
        return twin

    @cached_property
    def ranges(self) -> Ranges:
        """Of the nodes, within the bounds that the quadratic rows imply."""
        lower, upper = implied_bounds(self.program)
        return Ranges(self.model.graph, list(zip(lower.tolist(), upper.tolist(), strict=True)))

    def tree_of(self, row: GraphRow) -> list[Occurrence]:
        """A nonlinear body as a solver takes it, each part after its arguments."""
        if row.body not in self._trees:
            with collector_paused():
                self._trees[row.body] = self.ranges.occurrences(row.body)
        return self._trees[row.body]

    def sizes_of(self, body: int) -> tuple[float, float]:
        """A nonlinear body's unit, and its smallest coefficient."""
        if body not in self._sizes:
            self._sizes[body] = expression_sizes(self.model.graph, body)
        return self._sizes[body]

    def objective_at(self, point: Floats) -> float:
        """The value to minimise. A model with no objective has 0 everywhere."""
        if self.model.objective is None or self.objective is None:
            return self.program.objective_at(point)
        levels, index = self.statement.of(point).tolist(), self.statement.index
        value = evaluate(self.objective.expr, lambda variable: levels[index[id(variable)]])
        return -value if self.model.maximize else value

    def in_model_sense(self, value: float) -> float | None:
        """A minimised value as the user reads it, or `None` where it says nothing."""
        if self.objective is None or not math.isfinite(value):
            return None
        return self.extraction.in_model_sense(value)

    def snapped(self, point: Floats) -> Floats:
        """The nearest point that is inside the bounds and has whole integers."""
        inside = np.clip(point, self.lower, self.upper)
        return np.where(self.integer, np.round(inside), inside) + 0.0

    def load(self, point: Floats) -> None:
        """Give the user's own variables the values that `verify.fault` judges for this point."""
        self.statement.load(self.snapped(point))
        if not self._keep_cuts:  # Otherwise the model is a copy of ours.
            clear_imported_suffixes(self.statement.model)
