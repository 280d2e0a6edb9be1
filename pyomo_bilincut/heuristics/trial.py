"""What one try of one move is given."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats, Ints
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.heuristics.context import HeuristicContext
from pyomo_bilincut.heuristics.elastic import ElasticProgram
from pyomo_bilincut.heuristics.local_problem import LocalProblem
from pyomo_bilincut.heuristics.slp import Walk

# The longest call of a MILP solver, which is also how long Ctrl-C may have to wait.
MILP_WORK = 0.3
# A polish starts near its end, so it keeps to the rows and takes short steps.
POLISH_PENALTY, POLISH_STEP = 100.0, 0.2


@dataclass(frozen=True, eq=False)
class Trial:
    elastic: ElasticProgram
    context: HeuristicContext
    budget: Budget
    # The point to start near: a feasible one, or else the relaxation's.
    base: Floats
    # A try may be given up once it has no hope of this value.
    to_beat: float
    # The walks that it began. If the budget runs out, the next call takes up the last.
    walks: list[Walk] = field(default_factory=list)

    @property
    def problem(self) -> LocalProblem:
        return self.elastic.problem

    @property
    def random(self) -> np.random.Generator:
        return self.context.random

    @property
    def milp_budget(self) -> Budget:
        """It leaves work to polish the MILP's point."""
        return self.budget.step(min(MILP_WORK, 0.8 * self.budget.left))

    def between(self, low: float, high: float) -> float:
        """A random number whose logarithm is uniform."""
        return math.exp(self.random.uniform(math.log(low), math.log(high)))

    def region(self, among: Bools, share: float, centres: Ints | None = None) -> Bools:
        """That share of these variables which is nearest to the centres, or to a random few."""
        members, chosen = np.flatnonzero(among), np.zeros(len(among), bool)
        if len(members):
            if centres is None:
                centres = self.random.choice(members, self.random.integers(1, 3))
            order = np.argsort(-self.problem.nearness(centres, self.random)[members])
            chosen[members[order[: math.ceil(share * len(members))]]] = True
        return chosen

    def around_breach(self, walk: Walk, share: float) -> Bools:
        """That share of the integers which is nearest to the rows that the walk breaks most."""
        broken = self.problem.variables_of(walk.slack >= 0.1 * walk.slack.max())
        return self.region(self.problem.program.integer, share, np.flatnonzero(broken))

    def walk(self, start: Floats, penalty: float) -> Walk:
        bounds = self.problem.lower, self.problem.upper
        self.walks.append(Walk(self.elastic, start, bounds, penalty, self.budget))
        return self.walks[-1]

    def polished(self, point: Floats, penalty: float = POLISH_PENALTY) -> Floats | None:
        """The local minimum with the point's integers."""
        problem = self.problem
        point = problem.rounded(point)
        walk = self.walk(point, penalty)
        walk.lower, walk.upper = problem.fixing(problem.program.integer, point)
        walk.limits[:] = POLISH_STEP
        return walk.descend(self.to_beat)
