"""A whole model as a solver needs it: the quadratic program and whatever that leaves out."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import cached_property
from itertools import chain, compress
from typing import Any, Literal

import numpy as np
from pyomo.common.collections import ComponentSet
from pyomo.common.modeling import unique_component_name
from pyomo.contrib.piecewise import PiecewiseLinearFunction
from pyomo.core import ConcreteModel, Objective
from pyomo.core.base.var import VarData

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.collector import collector_paused
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.modeling.blocks import blocks_in_force, remove_cuts, suspend
from pyomo_bilincut.modeling.expressions import Functions, Rebuilder, evaluate, never_negative
from pyomo_bilincut.modeling.intake import folding, solvability
from pyomo_bilincut.modeling.intake.components import require_concrete, require_shallow
from pyomo_bilincut.modeling.intake.domain_rows import with_domain_rows
from pyomo_bilincut.modeling.intake.extraction import Extraction, extract
from pyomo_bilincut.modeling.intake.intervals import EVERYTHING, Interval, Part, parts_of
from pyomo_bilincut.modeling.intake.polynomials import bounded_bodies, read_box
from pyomo_bilincut.modeling.intake.sharing import Sharing, pays_to_share
from pyomo_bilincut.modeling.statement import Statement, clear_imported_suffixes


class Problem:
    """A point lists the program's variables, then those that only the other parts use."""

    def __init__(self, model: Any, *, keep_cuts: bool = False) -> None:
        """What a bilincut transformation did may be stale, so it counts only if `keep_cuts`."""
        require_concrete(model)
        self._model, self._keep_cuts = model, keep_cuts
        self.cut_block: Any = None
        # What the user should know of how the model was rewritten.
        self.notes: list[str] = []
        self.disjunctions: Literal["bigm", "hull"] = "bigm"
        # By `id`, each after the object that has it. Copies of the problem share these.
        self._bodies: dict[int, tuple[Any, list[tuple[Any, float, float]]]] = {}
        self._folded: dict[int, tuple[Any, Any]] = {}
        self._parts: dict[int, tuple[Any, list[Part]]] = {}
        with ExitStack() as undo, collector_paused():
            suspend([] if keep_cuts else blocks_in_force(model), undo)
            self._read(model)

    def _read(self, model: Any) -> None:
        extraction = extract(model, fixed_are_constants=True)
        if self._keep_cuts and extraction.other:
            # Not everything that `bilincut.relax` drops can be deactivated.
            ledgers = (block.ledger for block in blocks_in_force(model))
            dropped = {id(part) for ledger in ledgers for part in ledger.deactivated}
            other = [part for part in extraction.other if id(part) not in dropped]
            extraction = replace(extraction, other=other)
        solvability.require_known_components(model, extraction)
        written, bodies = extraction, self._bodies_outside(extraction)
        self._sharing = sharing = None
        if pays_to_share([body for _, body in bodies]):
            self._sharing = sharing = Sharing(extraction, bodies)
            extraction, bodies = sharing.extraction, self._bodies_outside(sharing.extraction)
        self.objective = extraction.objective
        read = [self._read_body(body, owner) for owner, body in bodies]
        self.node_count = sum(len(nodes) for nodes, _ in read)
        has_integers = (any(v.is_integer() for v in inside) for _, inside in read)
        with_integers = list(compress(bodies, has_integers))
        extraction, self._domain_rows = with_domain_rows(extraction, with_integers)
        self.extraction = extraction
        self.program = program = extraction.program

        sets = [sorted(sos.get_items(), key=lambda item: item[1]) for sos in extraction.other]
        used = ComponentSet(variable for members in sets for variable, _ in members)
        used.update([*written.variables, *sharing.variables] if sharing else [])
        used.update({id(v): v for _, inside in read for v in inside}.values())
        known = set(map(id, extraction.variables))
        extra = [variable for variable in used if id(variable) not in known]
        solvability.require_plain_domains(extraction.irregular + extra)
        self.variables = extraction.variables + extra
        self._position = {id(variable): index for index, variable in enumerate(self.variables)}

        lower, upper, integer = read_box(extra)
        for index, variable in enumerate(extra):
            if variable.fixed:  # It gets here only as a member of an SOS constraint.
                lower[index] = upper[index] = folding.folded(variable, variable)
        self.lower = np.append(program.lower, lower)
        self.upper = np.append(program.upper, upper)
        self.integer = np.append(program.integer, integer)
        # Solvers keep a function's domain only within a tolerance, and outside it has no value.
        for variable in chain.from_iterable(never_negative(nodes) for nodes, _ in read):
            if self.lower[index := self._position[id(variable)]] < 0 <= self.upper[index]:
                self.lower[index] = 0.0
        # The level, the members' positions and their weights, for each of `extraction.other`.
        self.ordered_sets = [
            (sos.level, [self._position[id(v)] for v, _ in members], [w for _, w in members])
            for sos, members in zip(extraction.other, sets, strict=True)
        ]
        # What a point is judged by, and loaded into.
        self.statement = Statement(model, extraction, self.variables, np.arange(len(self.lower)))
        if sharing:
            own = list(ComponentSet([*written.variables, *used]))
            own = [
                variable
                for variable in own
                if variable.parent_block() is not sharing.additions.block
            ]
            added = [(self.position(v), body) for v, body in sharing.additions.definitions]
            positions = np.array(list(map(self.position, own)), np.int64)
            self.statement = Statement(model, written, own, positions, added=added)

    def _bodies_outside(self, extraction: Extraction) -> list[tuple[Any, Any]]:
        """Each body that the program leaves out, after its owner."""
        found = [(row, body) for row in extraction.nonlinear for body, _, _ in self._bodies_of(row)]
        if extraction.objective is not None and not extraction.program.has_objective:
            found.append((extraction.objective, extraction.objective.expr))
        return found

    def _read_body(self, body: Any, owner: Any) -> tuple[list[Any], list[Any]]:
        """Its nodes once it is folded, and the free variables among them."""
        self._folded[id(body)] = body, (folded := folding.folded(body, owner))
        solvability.require_known(nodes := list(folding.tree_nodes(folded)), owner)
        return nodes, [node for node in nodes if isinstance(node, VarData) and not node.fixed]

    def position(self, variable: Any) -> int:
        """Where a variable stands in a point, or -1."""
        return self._position.get(id(variable), -1)

    @property
    def is_nonlinear_goal(self) -> bool:
        return self.objective is not None and not self.program.has_objective

    def twin(self) -> tuple[Any, Problem]:
        """A clone of the model that holds just this problem, and the same problem read from it."""
        if self._sharing:
            require_shallow(self._model)
        model = self._model.clone()
        if not isinstance(model, ConcreteModel):  # Solver interfaces do not take a mere block.
            block, model = model, ConcreteModel()
            model.transfer_attributes_from(block)
        if not self._keep_cuts:
            remove_cuts(model)
        twin = Problem(model, keep_cuts=True)
        if twin._sharing:
            for owner in twin._sharing.replaced:
                owner.deactivate()
            name = unique_component_name(model, "_bilincut_shared")
            model.add_component(name, twin._sharing.additions.block)
        # Few interfaces take such a part even where it is constant.
        for owner in twin.extraction.exotic:
            owner.set_value(_folded_whole(owner))
        for function in model.component_objects(PiecewiseLinearFunction, active=True):
            function.deactivate()
        if self.objective is None and twin.objective is not None:
            twin.objective.deactivate()
        if self.objective is None:
            # Most interfaces need an objective.
            model.add_component(unique_component_name(model, "nothing"), Objective(expr=0))
        return model, twin

    def with_program(self, program: QuadraticProgram) -> Problem:
        """The problem with another program over the same variables, which is then all of it."""
        twin = copy.copy(self)
        twin.program, twin.lower, twin.upper = program, program.lower, program.upper
        twin.extraction = replace(self.extraction, program=program)
        twin.statement = Statement(
            self._model, twin.extraction, self.variables, np.arange(len(self.variables))
        )
        return twin

    def without_objective(self) -> Problem:
        """The question whether the model has a point at all."""
        twin = copy.copy(self)
        twin.objective = None
        twin.program = replace(
            self.program, cost=np.zeros_like(self.program.cost), offset=0.0, has_objective=False
        )
        return twin

    def rebuilt(
        self, expression: Any, owner: Any, stand_ins: Sequence[Any], functions: Functions
    ) -> Any:
        """Over a solver's variables, or with no `functions`, the value at a point."""
        return self._rebuilt(expression, owner, stand_ins, functions, (-math.inf, math.inf))

    def _rebuilt(
        self,
        expression: Any,
        owner: Any,
        stand_ins: Sequence[Any],
        functions: Functions,
        sides: tuple[float, float] | None,
    ) -> Any:
        def stand_in(variable: Any) -> Any:
            return stand_ins[self._position[id(variable)]]

        if not functions:
            return evaluate(expression, stand_in)
        with collector_paused():
            parts = self._parts_of(expression, owner)
            return Rebuilder(stand_in, self._implied_span, functions).rebuild(parts, owner, sides)

    def _parts_of(self, body: Any, owner: Any) -> list[Part]:
        if id(body) not in self._parts:
            _, folded = self._folded.get(id(body)) or (body, folding.folded(body, owner))
            self._parts[id(body)] = body, parts_of(folded, self._implied_span)
        return self._parts[id(body)][1]

    def _bodies_of(self, row: Any) -> list[tuple[Any, float, float]]:
        """The same objects each time, so that their parts are found once."""
        if id(row) not in self._bodies:
            self._bodies[id(row)] = row, bounded_bodies(row)
        return self._bodies[id(row)][1]

    @cached_property
    def _implied_box(self) -> list[tuple[float, float]]:
        size, lower, upper = self.program.size, self.lower.copy(), self.upper.copy()
        least, upper[:size] = implied_bounds(self.program)
        lower[:size] = np.maximum(lower[:size], least)
        return list(zip(lower.tolist(), upper.tolist(), strict=True))

    @property
    def nonlinear_bodies(self) -> list[tuple[Any, Any, Interval]]:
        """Each body outside the program, folded, between its owner and its sides."""
        return [(owner, parts[-1].node, sides) for owner, parts, sides in self.nonlinear_parts]

    @cached_property
    def nonlinear_parts(self) -> list[tuple[Any, list[Part], Interval]]:
        """The same, with each body as its parts and their ranges.

        The objective is held on one side, as if by a cutoff.
        """
        rows = [(row, *body) for row in self.extraction.nonlinear for body in self._bodies_of(row)]
        if self.objective is not None and self.is_nonlinear_goal:
            sides = (0.0, math.inf) if self.extraction.maximize else (-math.inf, 0.0)
            rows.append((self.objective, self.objective.expr, *sides))
        with collector_paused():
            return [(row, self._parts_of(body, row), (low, high)) for row, body, low, high in rows]

    def _implied_span(self, variable: Any) -> Interval:
        # The arguments of an external function are not folded, so this may be a Param.
        return self._implied_box[at] if (at := self.position(variable)) >= 0 else EVERYTHING

    def nonlinear_rows(
        self, stand_ins: Sequence[Any], functions: Functions
    ) -> Iterator[tuple[Any, float, float]]:
        """The body, over a solver's variables, and the sides of each row outside the program."""
        for constraint in self.extraction.nonlinear:
            for body, lower, upper in self._bodies_of(constraint):
                sides = lower, upper
                yield self._rebuilt(body, constraint, stand_ins, functions, sides), lower, upper

    def nonlinear_objective(self, stand_ins: Sequence[Any], functions: Functions) -> Any:
        """What to minimise, over a solver's variables, or `None` if the program has it."""
        if self.objective is None or self.program.has_objective:
            return None
        goal = -self.objective.expr if self.extraction.maximize else self.objective.expr
        return self._rebuilt(goal, self.objective, stand_ins, functions, None)

    def objective_at(self, point: Floats) -> float:
        """The value to minimise. A model with no objective has 0 everywhere."""
        program = self.program
        if self.is_nonlinear_goal:
            return float(self.nonlinear_objective(point.tolist(), {}))
        return float(program.cost @ program.columns_at(point[: program.size]) + program.offset)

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


def implied_bounds(
    program: QuadraticProgram, budget: Budget | None = None
) -> tuple[Floats, Floats]:
    """Each variable's bounds, with those that follow from the rows."""
    from pyomo_bilincut.core.box import Box
    from pyomo_bilincut.propagation.fbbt import Conflict, propagate

    box = Box(program.lower, program.upper, program.products)
    with suppress(Conflict):  # The solver will find that too.
        box = propagate(program, box, budget)
    return box.lower, box.upper


def _folded_whole(owner: Any) -> Any:
    """The expression of an objective or a row. A row stays a relation even if it is constant."""
    if owner.ctype is Objective:
        return folding.folded(owner.expr, owner)
    sides = tuple(folding.folded(side, owner) for side in owner.expr.args)
    return owner.expr.create_node_with_local_data(sides)
