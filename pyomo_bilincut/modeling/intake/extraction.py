"""From a Pyomo model to a `Model`, with the components that its variables and rows stand for."""

from __future__ import annotations

import math
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from numbers import Real
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentSet
from pyomo.core import Objective, SortComponents, maximize
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.objective import ObjectiveData
from pyomo.core.base.var import VarData
from pyomo.mpec import Complementarity

from pyomo_bilincut.arrays import Ints
from pyomo_bilincut.core.collector import collector_paused
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.safety import PLAIN_DIFFERENCE
from pyomo_bilincut.core.tolerances import FEASIBILITY_TOLERANCE, ROUNDING
from pyomo_bilincut.errors import ModelError
from pyomo_bilincut.model.building import Entries, QuadraticRow, sides_of
from pyomo_bilincut.model.graph import Graph, GraphBuilder
from pyomo_bilincut.model.model import NO_SOURCE, OBJECTIVE, GraphRow, Model, SpecialOrderedSet
from pyomo_bilincut.modeling.intake import components
from pyomo_bilincut.modeling.intake.allowance import Sum, play
from pyomo_bilincut.modeling.intake.reader import Body, Reader
from pyomo_bilincut.modeling.intake.sides import bounded_bodies, read_box
from pyomo_bilincut.reductions.factorable import Factorisation, factorise


@dataclass(eq=False)
class AddedRow:
    """Stands for the owner of a row that a reduction added."""

    name: str


@dataclass(frozen=True, eq=False)
class Extraction:
    model: Model
    # The model's first variables. Those after them were added by reductions.
    variables: list[Any]
    # The constraint of each source.
    owners: list[Any]
    # Every active objective. The model has one only if there is just one.
    objectives: list[ObjectiveData]
    # The user's own expression for some nodes, and an example of each opaque kind of node.
    expressions: Mapping[int, Any]
    opaque: Mapping[str, Any]
    # Other active components that may constrain: SOS and logical constraints, Disjuncts...
    other: list[Any] = field(default_factory=list)
    fixed_are_constants: bool = False
    # The block that was read, if it is deactivated and so has no active row.
    deactivated: BlockData | None = None
    # The rows that cuts may come from, if not all.
    targets: ComponentSet | None = None
    # The nonlinear constraints, and the objective, that are quadratic with fixed variables held.
    quadratic_as_fixed: Sequence[Any] = ()
    factorisation: Factorisation | None = None

    @property
    def program(self) -> QuadraticProgram:
        return self.model.program

    def with_program(self, program: QuadraticProgram) -> Extraction:
        """With another program over the same variables."""
        return replace(self, model=replace(self.model, program=program))

    def with_products(self, products: Ints) -> Extraction:
        """With further products, which only cuts hold."""
        return self.with_program(self.program.with_products(products))

    def owner_of(self, source: int, name: str = "") -> Any:
        if source == NO_SOURCE:
            return AddedRow(name)
        return self.objective if source == OBJECTIVE else self.owners[source]

    @cached_property
    def constraints(self) -> list[Any]:
        """The owner of each row of the program. In factorable form, it may be the objective."""
        return list(map(self.owner_of, self.model.sources, self.program.row_names))

    @property
    def quadratic_rows(self) -> list[ConstraintData]:
        """The constraints that are the program's first rows, as they are written."""
        return self.constraints[: self.factorisation.first_row if self.factorisation else None]

    @cached_property
    def nonlinear(self) -> list[Any]:
        """The constraints that the program leaves out."""
        rows = {row.source: row for row in self.model.nonlinear}.values()
        return [self.owner_of(row.source, row.name) for row in rows]

    @property
    def nonlinear_unless_fixed(self) -> list[ConstraintData]:
        return [owner for owner in self.quadratic_as_fixed if owner is not self.objective]

    @property
    def first_auxiliary(self) -> int:
        return self.factorisation.first_auxiliary if self.factorisation else self.model.size

    @cached_property
    def factorised(self) -> tuple[Any, ...]:
        return tuple(map(self.owner_of, self.factorisation.rows if self.factorisation else ()))

    @property
    def has_factorised_objective(self) -> bool:
        return self.factorisation is not None and OBJECTIVE in self.factorisation.rows

    @property
    def objective(self) -> ObjectiveData | None:
        """The active objective, if there is just one."""
        return self.objectives[0] if len(self.objectives) == 1 else None

    @property
    def maximize(self) -> bool:
        return self.model.maximize

    @property
    def irregular(self) -> list[VarData]:
        """The variables whose domain has gaps that integrality does not describe: {0, 2, 5}."""
        numeric = (variable for variable in self.variables if isinstance(variable, VarData))
        return [v for v in numeric if not (v.is_continuous() or v.is_integer())]

    @cached_property
    def complete(self) -> bool:
        """Whether the program is the whole model."""
        has_every_objective = self.program.has_objective or not self.objectives
        is_exact = self.factorisation is None or self.factorisation.is_exact
        is_whole = not (self.model.nonlinear or self.other or self.irregular)
        return has_every_objective and is_exact and is_whole

    def why_unread(self, owner: Any) -> str:
        reasons = self.factorisation.unread.items() if self.factorisation else ()
        found = (reason for source, reason in reasons if self.owner_of(source) is owner)
        return next(found, "it is not quadratic")

    def in_model_sense(self, value: float | None) -> float | None:
        """A value of the minimising program, as the model's objective has it."""
        if value is None:
            return None
        return 0.0 - float(value) if self.maximize else float(value)

    def in_factorable_form(self, *, spare_quadratic: bool = False) -> Extraction:
        """With every row in the program that can be. The same object if all are.

        With `spare_quadratic`, a model that a solver sees as quadratic, thanks to its fixed
        variables, is left as it is: cuts in its parts might not be quadratic.
        """
        sources = {row.source for row in self.model.graph_rows}
        if len(sources) == (len(self.quadratic_as_fixed) if spare_quadratic else 0):
            return self
        return self._factorable

    @cached_property
    def _factorable(self) -> Extraction:
        targets = self.targets
        found = factorise(self.model, lambda at: targets is None or self.owner_of(at) in targets)
        return replace(self, model=found.model, factorisation=found)


def extract(model: BlockData, *, fixed_are_constants: bool, targets: Any = None) -> Extraction:
    """The active rows and the objective of `model`, which is left as it was.

    Fixed variables are free within their bounds unless `fixed_are_constants`. `targets` limits
    the rows that cuts may come from, and not the rows of the program.
    """
    components.require_concrete(model)
    targeted = None if targets is None else components.targeted_constraints(model, targets)
    rows, objectives = components.constraints_of(model), components.unconditional(model, Objective)
    return replace(
        extract_rows(rows, objectives, fixed_are_constants, targeted),
        other=components.other_components(model),
        deactivated=None if model.active else model,
    )


@collector_paused()
def extract_rows(
    constraints: list[ConstraintData],
    objectives: list[ObjectiveData],
    fixed_are_constants: bool,
    targeted: ComponentSet | None = None,
) -> Extraction:
    """The model of just these rows."""
    found = ModelReader(constraints, objectives, frees_fixed=not fixed_are_constants).extraction()
    if targeted is not None:
        is_targeted = np.array([row in targeted for row in found.constraints], bool)
        found = found.with_program(replace(found.program, targeted=is_targeted))
    curved = [*found.nonlinear, *([] if found.model.objective is None else objectives)]
    as_fixed, has_fixed = Reader(), any(variable.fixed for variable in found.variables)
    plain = [owner for owner in curved if has_fixed and as_fixed.has_degree(owner, 2)]
    return replace(found, targets=targeted, quadratic_as_fixed=plain)


class ModelReader(Reader):
    """Reads constraints and an objective, and then puts the variables in their final order."""

    def __init__(
        self,
        constraints: list[Any],
        objectives: list[ObjectiveData],
        conditional: Container[int] = (),
        *,
        frees_fixed: bool = False,
    ) -> None:
        """Constraints whose `id` is `conditional` are kept as they are written too."""
        super().__init__(frees_fixed=frees_fixed)
        self._conditional = conditional
        self.owners, self._objectives = list(constraints), objectives
        self._quadratic: list[QuadraticRow] = []
        self._nonlinear: list[GraphRow] = []
        self._written: dict[int | None, GraphRow] = {}
        for source, name in enumerate(components.names_of(constraints)):
            self._read_row(constraints[source], name, source)
        has_one = len(objectives) == 1 and objectives[0].expr is not None
        self._goal = self.body(objectives[0], objectives[0].expr) if has_one else Body(None, None)
        if self._goal.terms is not None and self._goal.node is not None:
            self._written[None] = GraphRow(objectives[0].name, self._goal.node, 0, 0, OBJECTIVE)

    def _read_row(self, constraint: Any, name: str, source: int) -> None:
        bodies = bounded_bodies(constraint, frees_fixed=self.frees_fixed)
        is_one_row = len(bodies) == 1 and constraint.ctype is not Complementarity
        for expression, lower, upper in bodies:
            # The program has one row at most for a constraint.
            terms, node = self.body(constraint, expression) if is_one_row else (None, None)
            if terms is None:
                node = self.node(constraint, expression) if node is None else node
                self._nonlinear.append(GraphRow(name, node, lower, upper, source))
                continue
            if id(constraint) in self._conditional:
                node = self.node(constraint, expression)
            if not any(terms):
                constant, terms, node = terms.get((), 0.0), {}, None
                lower, upper = _settled(constraint, expression, lower - constant, upper - constant)
            if node is not None:
                self._written[len(self._quadratic)] = GraphRow(name, node, lower, upper, source)
            self._quadratic.append(QuadraticRow(name, terms, lower, upper, source))

    def extraction(self, roots: Sequence[int] = (), sets: Sequence[Any] = ()) -> Extraction:
        """The variables under the further `roots` belong to the model too. `sets` are SOS."""
        rows, (goal, goal_node) = self._quadratic, self._goal
        objective = self._objectives[0] if len(self._objectives) == 1 else None
        is_maximised = objective is not None and objective.sense == maximize
        cost = {key: -weight if is_maximised else weight for key, weight in (goal or {}).items()}
        entries = Entries.of([*(row.terms for row in rows), cost])
        items = [sorted(sos.get_items(), key=lambda item: item[1]) for sos in sets]
        members = [[self.number_of(variable) for variable, _ in each] for each in items]
        roots = [*roots, *(row.body for row in (*self._nonlinear, *self._written.values()))]
        others = self.graph.variables(*roots, *([] if goal_node is None else [goal_node]))

        first = self._in_declared_order(np.unique(entries.factors[entries.factors >= 0]).tolist())
        order = list(dict.fromkeys(chain(first, *members, others)))
        # The last entry takes a missing factor to itself.
        self.place = place = np.full(len(self.variables) + 1, -1)
        place[order] = np.arange(len(order))
        variables = [self.variables[number] for number in order]
        entries = entries._replace(factors=place[entries.factors])
        products, matrix, costs = entries.matrix(len(order), *sides_of(rows))
        program = QuadraticProgram(
            *read_box(variables),
            products,
            matrix,
            costs,
            offset=cost.get((), 0.0),
            has_objective=goal is not None,
            targeted=np.ones(len(rows), bool),
            variable_names=components.names_of(variables),
            row_names=[row.name for row in rows],
        )
        model = Model(
            program,
            _renumbered(self.graph, place),
            self._nonlinear,
            goal_node if goal is None else None,
            None if objective is None else objective.name,
            is_maximised,
            [
                SpecialOrderedSet(sos.name, sos.level, place[at].tolist(), [w for _, w in each])
                for sos, at, each in zip(sets, members, items, strict=True)
            ],
            start=np.array(
                [v.value if isinstance(v.value, Real) else math.nan for v in variables], float
            ),
            places=components.places_of(variables),
            sources=[row.source for row in rows],
            written=self._written,
            complementarities=frozenset(
                at for at, owner in enumerate(self.owners) if owner.ctype is Complementarity
            ),
        )
        sources = self.owners, self._objectives, self.expressions, self.opaque
        return Extraction(model, variables, *sources, fixed_are_constants=not self.frees_fixed)

    def _in_declared_order(self, numbers: list[int]) -> list[int]:
        """By the Var that is met first, and within that by index."""
        declared = {id(each): each for each in (v.parent_component() for v in self.variables)}
        declared.pop(id(None), None)
        members = (
            each.values(SortComponents.ORDERED_INDICES) if each.is_indexed() else (each,)
            for each in declared.values()
        )
        rank = {id(variable): at for at, variable in enumerate(chain.from_iterable(members))}
        return sorted(numbers, key=lambda number: rank.get(id(self.variables[number]), len(rank)))


def _renumbered(nodes: GraphBuilder, place: Ints) -> Graph:
    """A variable that is in no row after all gets the number -1."""
    graph = nodes.graph()
    numbers = graph.numbers.copy()
    if "variable" in graph.kinds:
        is_variable = graph.codes == graph.kinds.index("variable")
        numbers[is_variable] = place[numbers[is_variable].astype(np.int64)]
    return replace(graph, numbers=numbers)


def _settled(row: ConstraintData, body: Any, lower: float, upper: float) -> tuple[float, float]:
    """Sides by which a row with no free variable holds or fails plainly, at any tolerance."""
    miss = max(lower, -upper)
    if miss <= 0 or _allows_as_fixed(row, body, miss):
        return min(lower, 0.0), max(upper, 0.0)
    factor = max(1.0, PLAIN_DIFFERENCE / miss)
    return factor * lower, factor * upper


def _allows_as_fixed(row: ConstraintData, body: Any, miss: float) -> bool:
    """Fixed variables are often at a solver's values, so they have its play. Free ones cancel."""
    try:
        root = (reader := Reader(frees_fixed=True)).node(row, body)
        lower, upper, is_exact = read_box(reader.variables)
    except ModelError:  # A branch that is not taken, or a bound that is not needed.
        return miss <= FEASIBILITY_TOLERANCE
    levels = np.array([each.value if each.fixed else 0.0 for each in reader.variables], float)
    plays = ~is_exact * (play(levels, lower, upper) + ROUNDING * abs(levels))
    return Sum(reader.graph.graph(), root).allows(miss, levels, is_exact, plays, math.inf)
