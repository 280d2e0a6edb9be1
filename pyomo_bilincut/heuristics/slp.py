"""Successive linear programming (SLP): from any point down to a local minimum.

Each step replaces the products by their tangent planes, limits each factor's move, and charges for
broken rows. Unlike fixing one side of the products, it moves both factors and handles squares.
"""

from __future__ import annotations

import math

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.heuristics import interior_point
from pyomo_bilincut.heuristics.elastic import ElasticProgram, Step
from pyomo_bilincut.heuristics.local_problem import Bounds
from pyomo_bilincut.heuristics.pool import is_feasible
from pyomo_bilincut.heuristics.resumable import Resumable

MAX_STEPS = 80
# Each factor has its own limit on a step, which shrinks when the factor turns back.
WIDEST_STEP, SHRINK, GROW = 0.5, 0.45, 1.4
# Each row has its own penalty, which grows while the LP breaks that row.
PENALTY_GROWTH, HIGHEST_PENALTY = 3.0, 1e6
LEAST_SLACK = 1e-7
# Breaking the row of a part gains nothing, since the part returns to its formula after the step.
FORMULA_PENALTY = 1e3
# A factor that nothing else holds is drawn back by this slope, or it would drift to its bound.
PULL = 1e-6
# A descent is given up when the slack has not fallen for some steps at a high penalty,
STUCK_STEPS, HIGH_PENALTY = 7, 30.0
# or when this many steps like the last would not reach the value to beat.
HOPE = 6.0
# Changes of the objective below this share of it end the descent.
LEAST_CHANGE = 5e-6
MAX_REPAIRS, NEAR = 8, 1e-2
# A polish starts near its end, so it keeps to the rows and takes short steps.
POLISH_PENALTY, POLISH_STEP = 100.0, 0.2


class Walk:
    """A point on its way down, with its step limits and penalties. Its bounds may be changed."""

    def __init__(self, elastic: ElasticProgram, start: Floats, bounds: Bounds, penalty: float):
        self.elastic = elastic
        self.problem = problem = elastic.problem
        self.lower, self.upper = bounds
        self.point = self._start = problem.evaluated(np.clip(start, *bounds))
        self.cost = problem.program.cost
        self.penalties = np.where(elastic.is_formula, max(penalty, FORMULA_PENALTY), penalty)
        self.slack = np.zeros(len(problem.rows))
        self.limits = np.full(len(start), WIDEST_STEP)
        self._last_move = np.zeros(len(start))

    @property
    def is_broken(self) -> bool:
        """Whether the last step needed slack."""
        return bool(self.slack.max(initial=0) > LEAST_SLACK)

    def reach(self) -> Floats:
        """How far each variable may go at a limit of 1."""
        problem = self.problem
        reach = np.minimum(problem.upper - problem.lower, problem.sizes + np.abs(self.point))
        return np.where(problem.is_factor & ~problem.parts.is_part, reach, np.inf)

    def within(self, radius: Floats) -> tuple[Floats, Floats]:
        centre = np.clip(self.point, self.lower, self.upper)
        return np.maximum(self.lower, centre - radius), np.minimum(self.upper, centre + radius)

    def _slopes(self) -> Floats:
        pull = PULL * self.problem.is_factor * np.sign(self.point - self._start)
        return self.elastic.slopes(self.cost, self.point) + pull

    def take(self, step: Step) -> None:
        self.point, self.slack = self.problem.evaluated(step.point), step.slack
        grown = np.minimum(PENALTY_GROWTH * self.penalties, HIGHEST_PENALTY)
        self.penalties = np.where(step.slack > LEAST_SLACK, grown, self.penalties)

    def advance(self) -> Resumable[bool]:
        """Take one step. False if the linear rows leave no point."""
        reach, slopes = self.reach(), self._slopes()

        def step_within(radius: Floats) -> Resumable[Step | None]:
            return self.elastic.step(self.point, self.within(radius), slopes, self.penalties)

        if (step := (yield from step_within(self.limits * reach))) is None:
            # The linear rows are never broken, and may need a longer step.
            if (step := (yield from step_within(np.full(len(reach), np.inf)))) is None:
                return False
            if self.limits.min() < WIDEST_STEP:
                step = (yield from step_within(WIDEST_STEP * reach)) or step
        move = step.point - self.point
        is_held = np.abs(move) >= 0.9 * self.limits * reach
        factors = np.where(move * self._last_move < 0, SHRINK, np.where(is_held, GROW, 1.0))
        self.limits = np.minimum(self.limits * factors, WIDEST_STEP)
        self._last_move = np.where(move == 0, self._last_move, move)
        self.take(step)
        return True

    def descend(self, to_beat: float = math.inf) -> Resumable[Floats | None]:
        """The feasible point at the bottom. None if there is none, or no hope of `to_beat`."""
        program, elastic = self.problem.program, self.elastic
        value, change = program.objective_at(self.point), 0.0
        least_slack, stuck = math.inf, 0
        for number in range(MAX_STEPS):
            if not (yield from self.advance()):
                return None
            before, value = value, program.objective_at(self.point)
            change = max(abs(value - before), SHRINK * change)
            if number > 2 and value - HOPE * change > to_beat:
                return None
            slack = self.slack.sum()
            if self.is_broken:
                is_cheap = self.penalties[self.slack.argmax()] < HIGH_PENALTY
                if is_cheap or slack < 0.9 * least_slack:
                    least_slack, stuck = slack, 0
                else:
                    stuck += 1
                if stuck >= STUCK_STEPS:
                    break
                continue
            least_slack = math.inf
            scale = max(abs(value), 1e-3 * elastic.cost_size)
            if abs(value - before) < LEAST_CHANGE * scale:
                if elastic.breach(self.point).max(initial=0) < 1e-5:
                    break
                self.limits = self.limits * SHRINK
            elif number > MAX_STEPS // 2:
                self.limits = self.limits * 0.8
        return (yield from self.repaired())

    def hastened(self) -> Resumable[Floats | None]:
        """A feasible point nearby, by steps that shrink as soon as they need no slack."""
        for _ in range(MAX_STEPS // 4):
            if not (yield from self.advance()):
                return None
            if not self.is_broken:
                if self.elastic.breach(self.point).max(initial=0) < NEAR:
                    break
                self.limits = self.limits * SHRINK
        return (yield from self.repaired())

    def converge(self, barrier: float) -> Resumable[bool]:
        """Go down by the interior-point method. False if the bounds plainly hold no point."""
        allowance, bounds = self.elastic.allowance, (self.lower, self.upper)
        if (smooth := self.problem.smooth(bounds, allowance.budget)) is None:
            return False
        found = yield from interior_point.minimise(smooth, self.point, allowance, barrier)
        self.point = self.problem.evaluated(np.clip(found, *bounds))
        return True

    def repaired(self) -> Resumable[Floats | None]:
        """Newton's steps onto the rows, each no longer than a few times the breach."""
        problem, elastic, room = self.problem, self.elastic, 10.0
        penalties = PENALTY_GROWTH * self.penalties
        for _ in range(MAX_REPAIRS):
            point = problem.completed(self.point)
            if is_feasible(problem.program, point):
                return point
            breach = max(elastic.breach(self.point).max(initial=0), 1e-13)
            if breach > NEAR:
                break
            radius = min(room * breach, 0.1) * (problem.sizes + np.abs(self.point))
            bounds = self.within(
                np.where(problem.is_factor & ~problem.parts.is_part, radius, np.inf)
            )
            zoom = float(np.clip(1e-2 / breach, 1.0, 1e7))
            step = yield from elastic.step(self.point, bounds, self._slopes(), penalties, zoom)
            if step is None or step.slack.max(initial=0) > 0.1 * breach:
                room, penalties = 10.0 * room, np.clip(10.0 * penalties, 1e3, HIGHEST_PENALTY)
            if step is not None:
                self.point = problem.evaluated(step.point)
        return None


def fixed_walk(elastic: ElasticProgram, point: Floats, penalty: float = POLISH_PENALTY) -> Walk:
    """One that keeps the point's integers, rounded."""
    problem = elastic.problem
    point = problem.rounded(problem.inside(point))
    walk = Walk(elastic, point, problem.fixing(problem.program.integer, point), penalty)
    walk.limits[:] = POLISH_STEP
    return walk
