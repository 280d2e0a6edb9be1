"""The one model inside. Files and Pyomo models are read into it, and reductions change it."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.program import QuadraticProgram, digest
from pyomo_bilincut.model.graph import NO_GRAPH, Graph, Node

# The source of a row that stands for none of the user's constraints.
NO_SOURCE = -1
# The source of a row that stands for the objective, or for a part of it.
OBJECTIVE = -2


class GraphRow(NamedTuple):
    """`lower <= body <= upper`, where the body is a node of the graph."""

    name: str
    body: int
    lower: float
    upper: float
    # The number of the user's constraint that it stands for.
    source: int = NO_SOURCE


class SpecialOrderedSet(NamedTuple):
    """At most `level` neighbours among the members are nonzero. They are in order of weight."""

    name: str
    level: int
    members: Sequence[int]
    weights: Sequence[float]


class Place(NamedTuple):
    """Where a variable was declared: its Block, and the indices of that, then its own."""

    block: str
    indices: tuple[Hashable, ...]


class Choice(NamedTuple):
    """A disjunction, with those of its cases that can be chosen."""

    name: str
    is_exclusive: bool
    cases: Sequence[Case]


class Case(NamedTuple):
    """The model or a disjunct, and what holds whenever it does."""

    name: str
    # The binary variable that chooses it, or None if it is always chosen.
    indicator: int | None
    # The sources of its rows.
    constraints: Sequence[int]
    # Logical formulas that must be true.
    logic: Sequence[GraphRow]
    choices: Sequence[Choice]

    def family(self) -> Iterator[Case]:
        """This case, and all that are nested in it."""
        yield self
        for choice in self.choices:
            for case in choice.cases:
                yield from case.family()


@dataclass(frozen=True, eq=False)
class Model:
    """Linear and quadratic rows in a `program` over all variables, and the others in a graph."""

    program: QuadraticProgram
    graph: Graph = NO_GRAPH
    nonlinear: Sequence[GraphRow] = ()
    # The objective in the model's own sense, unless the program has it as its cost to minimise.
    objective: int | None = None
    # None where there is no objective.
    objective_name: str | None = None
    maximize: bool = False
    sets: Sequence[SpecialOrderedSet] = ()
    # The variables' given values, with NaN for none.
    start: Floats | None = None
    places: Sequence[Place] = ()
    # The source of each row of the program. Empty where no Pyomo model stands behind it.
    sources: Sequence[int] = ()
    # Rows of the program, and under None its cost, as they were before they were multiplied out.
    written: Mapping[int | None, GraphRow] = field(default_factory=dict)
    # With disjunctions, a row counts only while a case that lists its source is chosen.
    cases: Case | None = None
    # The sources that are complementarity conditions. Their rows are all in the graph.
    complementarities: frozenset[int] = frozenset()
    # For a source in a disjunct, the user's big M for its lower side and its upper one.
    big_ms: Mapping[int, tuple[float, float]] = field(default_factory=dict)
    # For each of the user's variables, the value from which this model measures it.
    origins: Floats | float = 0.0
    # Variables that a reduction added, each with the node of its value in the earlier ones. With
    # the sources of the rows, these take solutions, duals and cuts back to the user's model.
    definitions: Sequence[tuple[int, int]] = ()
    # The integer variables that a file declares as binary.
    binaries: Sequence[int] = ()

    @property
    def size(self) -> int:
        """The number of variables."""
        return self.program.size

    @property
    def sign(self) -> float:
        """The objective times this is what is minimised."""
        return -1.0 if self.maximize else 1.0

    @property
    def is_quadratic(self) -> bool:
        return not self.nonlinear and self.objective is None

    @property
    def objective_row(self) -> GraphRow:
        """A nonlinear objective, held on one side as if by a cutoff."""
        assert self.objective is not None
        sides = (0.0, math.inf) if self.maximize else (-math.inf, 0.0)
        return GraphRow(self.objective_name or "", self.objective, *sides, OBJECTIVE)

    @property
    def graph_rows(self) -> list[GraphRow]:
        """The nonlinear rows, and then the objective if that is nonlinear."""
        return [*self.nonlinear, *([] if self.objective is None else [self.objective_row])]

    @property
    def roots(self) -> list[int]:
        return [row.body for row in self.graph_rows]

    @cached_property
    def nodes_in_use(self) -> list[int]:
        """Those of the nonlinear rows and objective, in order."""
        return self.graph.below(self.roots)

    def objective_at(self, point: Floats) -> float:
        """The value to minimise. A model with no objective has 0 everywhere."""
        if self.objective is None:
            return self.program.objective_at(point)
        return self.graph.value(self.objective, point) * self.sign

    def completed(self, point: Floats) -> Floats:
        """The point, in which each defined variable has the value that follows from the others."""
        levels = point.tolist()
        for variable, definition in self.definitions:
            levels[variable] = self.graph.value(definition, levels)
        return np.array(levels)

    def digest(self, *more: str) -> str:
        """The same for equal numbers and expressions, whatever their names, on any machine."""

        def hashed(_: int, node: Node, arguments: list[bytes]) -> bytes:
            return hashlib.sha256(repr((node.kind, node.number, arguments)).encode()).digest()

        known: dict[int, bytes] = {}
        bodies = [self.graph.fold(root, hashed, known).hex() for root in self.roots]
        sides = np.array([(row.lower, row.upper) for row in self.nonlinear])
        sets = [np.array([each.level, *each.members, *each.weights]) for each in self.sets]
        goal = repr((self.objective_name is None, self.maximize))
        return digest(self.program, *bodies, sides, *sets, goal, *more)
