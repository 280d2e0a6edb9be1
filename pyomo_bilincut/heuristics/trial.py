"""What one try of one move is given."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats, Ints
from pyomo_bilincut.heuristics.context import HeuristicContext
from pyomo_bilincut.heuristics.elastic import ElasticProgram
from pyomo_bilincut.heuristics.local_problem import Bounds, LocalProblem
from pyomo_bilincut.heuristics.resumable import Allowance, Resumable
from pyomo_bilincut.heuristics.slp import POLISH_PENALTY, Walk, fixed_walk


@dataclass(frozen=True, eq=False)
class Trial:
    elastic: ElasticProgram
    context: HeuristicContext
    # The point to start near: a feasible one, or else the relaxation's.
    base: Floats
    # A try may be given up once it has no hope of this value.
    to_beat: float
    # Whether this move has been tried before.
    is_repeat: bool
    # The values of the integers that have been tried, by any trial.
    tried: set[bytes]
    # The walks that it began. The last tells how near it came.
    walks: list[Walk] = field(default_factory=list)

    @property
    def problem(self) -> LocalProblem:
        return self.elastic.problem

    @property
    def random(self) -> np.random.Generator:
        return self.context.random

    @property
    def allowance(self) -> Allowance:
        return self.elastic.allowance

    def between(self, low: float, high: float) -> float:
        """A random number whose logarithm is uniform."""
        return math.exp(self.random.uniform(math.log(low), math.log(high)))

    def region(self, among: Bools, share: float, centres: Ints | None = None) -> Bools:
        """That share of these variables which is nearest to the centres, or to a random few."""
        members, chosen = np.flatnonzero(among), np.zeros(len(among), bool)
        if len(members):
            if centres is None:
                centres = self.random.choice(members, self.random.integers(1, 3))
            order = np.argsort(-self.problem.graph.nearness(centres, self.random)[members])
            chosen[members[order[: math.ceil(share * len(members))]]] = True
        return chosen

    def around_breach(self, walk: Walk, share: float) -> Bools:
        """That share of the integers which is nearest to the rows that the walk breaks most."""
        broken = self.problem.graph.variables_of(walk.slack >= 0.1 * walk.slack.max())
        return self.region(self.problem.program.integer, share, np.flatnonzero(broken))

    def is_new(self, point: Floats, way: str = "") -> bool:
        """Whether these values of the integers are tried in this way for the first time."""
        count = len(self.tried)
        levels = point[self.problem.program.integer].astype(np.int32)
        self.tried.add(way.encode() + levels.tobytes())
        return len(self.tried) > count

    def walk(self, start: Floats, penalty: float, bounds: Bounds | None = None) -> Walk:
        bounds = bounds or (self.problem.lower, self.problem.upper)
        self.walks.append(Walk(self.elastic, start, bounds, penalty))
        return self.walks[-1]

    def polished(
        self, point: Floats, penalty: float = POLISH_PENALTY, *, is_patient: bool = False
    ) -> Resumable[Floats | None]:
        """The local minimum with the point's integers. A patient descent is never given up."""
        walk = fixed_walk(self.elastic, point, penalty)
        self.walks.append(walk)
        if self.problem.program.integer.any():
            # What a switch turns off is then fixed, where a big M would leave it to the penalties.
            bounds = self.problem.propagated((walk.lower, walk.upper), self.allowance.budget)
            if bounds is None and self.to_beat < math.inf:
                return None
            walk.lower, walk.upper = bounds or (walk.lower, walk.upper)
        return (yield from walk.descend(math.inf if is_patient else self.to_beat))
