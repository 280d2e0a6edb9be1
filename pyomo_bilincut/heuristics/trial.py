"""What one try of one move is given."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats, Ints
from pyomo_bilincut.heuristics.context import HeuristicContext
from pyomo_bilincut.heuristics.elastic import ElasticProgram
from pyomo_bilincut.heuristics.interior_point import Strategy, minimise
from pyomo_bilincut.heuristics.local_problem import Bounds, LocalProblem
from pyomo_bilincut.heuristics.resumable import Allowance, Resumable
from pyomo_bilincut.heuristics.slp import (
    POLISH_PENALTY,
    WIDEST_STEP,
    Iterate,
    with_fixed_integers,
)


@dataclass(frozen=True, eq=False)
class Trial:
    elastic: ElasticProgram
    context: HeuristicContext
    # The point to start near: a feasible one, or else the relaxation's.
    base: Floats
    # A try may be given up once it has no hope of this value.
    to_beat: float = math.inf
    # Whether this move has been tried before.
    is_repeat: bool = False
    # The values of the integers that have been tried, by any trial.
    tried: set[bytes] = field(default_factory=set)
    # The iterates that it began. The last tells how near it came.
    iterates: list[Iterate] = field(default_factory=list)

    @classmethod
    def of(cls, context: HeuristicContext, base: Floats) -> Trial:
        """One that stands alone, outside the portfolio."""
        problem = LocalProblem(context.pool.written, context.box)
        return cls(
            ElasticProgram(problem, Allowance(context.budget)), context, problem.inside(base)
        )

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
            order = np.argsort(-self.problem.adjacency.nearness(centres, self.random)[members])
            chosen[members[order[: math.ceil(share * len(members))]]] = True
        return chosen

    def around_breach(self, iterate: Iterate, share: float) -> Bools:
        """That share of the integers which is nearest to the rows that the iterate breaks most."""
        broken = self.problem.adjacency.variables_of(iterate.slack >= 0.1 * iterate.slack.max())
        return self.region(self.problem.program.integer, share, np.flatnonzero(broken))

    def is_new(self, point: Floats, way: str = "") -> bool:
        """Whether these values of the integers are tried in this way for the first time."""
        count = len(self.tried)
        levels = point[self.problem.program.integer].astype(np.int32)
        self.tried.add(way.encode() + levels.tobytes())
        return len(self.tried) > count

    def iterate(
        self,
        start: Floats,
        penalty: float,
        bounds: Bounds | None = None,
        limit: float = WIDEST_STEP,
    ) -> Iterate:
        bounds = bounds or (self.problem.lower, self.problem.upper)
        self.iterates.append(Iterate(self.elastic, start, bounds, penalty, limit))
        return self.iterates[-1]

    def converged(
        self, start: Floats, strategy: Strategy, bounds: Bounds
    ) -> Resumable[Iterate | None]:
        """Where the interior-point method ends. None if the bounds plainly hold no point."""
        problem = self.problem
        if (narrowed := problem.propagated(bounds, self.allowance.budget)) is None:
            return None
        subproblem = problem.within(narrowed, strategy.is_scaled)
        start = problem.outputs.computed(np.clip(start, *narrowed))
        ending = yield from minimise(subproblem, start, self.allowance, strategy)
        iterate = self.iterate(problem.snapped(ending.point), POLISH_PENALTY, bounds)
        iterate.ending = ending
        return iterate

    def solved(self, start: Floats, strategy: Strategy) -> Resumable[Floats | None]:
        """A local minimum with the start's integers, by the interior-point method."""
        problem, start = self.problem, self.problem.rounded(start)
        bounds = problem.fixing(problem.program.integer, start)
        iterate = yield from self.converged(start, strategy, bounds)
        return None if iterate is None else (yield from iterate.repaired())

    def polished(
        self, point: Floats, penalty: float = POLISH_PENALTY, *, is_patient: bool = False
    ) -> Resumable[Floats | None]:
        """The local minimum with the point's integers. A patient descent is never given up."""
        iterate = with_fixed_integers(self.elastic, point, penalty)
        self.iterates.append(iterate)
        if self.problem.program.integer.any():
            # What a switch turns off is then fixed, where a big M would leave it to the penalties.
            bounds = self.problem.propagated((iterate.lower, iterate.upper), self.allowance.budget)
            if bounds is None and self.to_beat < math.inf:
                return None
            iterate.lower, iterate.upper = bounds or (iterate.lower, iterate.upper)
        return (yield from iterate.descend(math.inf if is_patient else self.to_beat))
