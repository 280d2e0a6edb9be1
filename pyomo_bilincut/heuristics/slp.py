"""Successive linear programming (SLP): from any point down to a local minimum.

Each step replaces the products and functions by their tangent planes, limits each factor's move,
and charges for broken rows. Unlike fixing one side of the products, it handles squares.
"""

from __future__ import annotations

import math

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.heuristics.elastic import Aim, ElasticProgram, LpStep
from pyomo_bilincut.heuristics.interior_point import Ending
from pyomo_bilincut.heuristics.local_problem import Bounds
from pyomo_bilincut.heuristics.pool import is_feasible
from pyomo_bilincut.heuristics.resumable import Resumable

MAX_STEPS = 80
# Each factor has its own limit on a step, which shrinks when the factor turns back.
WIDEST_STEP, SHRINK, GROW = 0.5, 0.45, 1.4
# Each row has its own penalty, which grows while the LP breaks that row.
PENALTY_GROWTH, HIGHEST_PENALTY = 3.0, 1e6
LEAST_SLACK = 1e-7
# Breaking the row of an output gains nothing, since that returns to its formula after the step.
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
# A step that leaves a function's domain is cut down to one of these shares.
RETREATS = (1.0, 0.9, 0.5, 0.1)
# A polish starts near its end, so it keeps to the rows and takes short steps.
POLISH_PENALTY, POLISH_STEP = 100.0, 0.2


class Iterate:
    """A point on its way down, with its step limits and penalties. Its bounds may be changed."""

    def __init__(
        self, elastic: ElasticProgram, start: Floats, bounds: Bounds, penalty: float, limit: float
    ) -> None:
        self.elastic = elastic
        self.problem = problem = elastic.problem
        self.lower, self.upper = bounds
        self.point = self._start = problem.evaluated(np.clip(start, *bounds))
        self.cost = problem.program.cost
        is_formula = problem.outputs.is_formula[problem.is_kept]
        self.penalties = np.where(is_formula, max(penalty, FORMULA_PENALTY), penalty)
        self.slack = np.zeros(len(problem.rows))
        # If the interior-point method ended here.
        self.ending: Ending | None = None
        self.limits = np.full(len(start), limit)
        self._last_move = np.zeros(len(start))

    @property
    def is_broken(self) -> bool:
        """Whether the last step needed slack."""
        return bool(self.slack.max(initial=0) > LEAST_SLACK)

    def reach(self) -> Floats:
        """How far each variable may go at a limit of 1."""
        problem = self.problem
        reach = np.minimum(problem.upper - problem.lower, problem.sizes + np.abs(self.point))
        return np.where(problem.is_factor & ~problem.outputs.is_output, reach, np.inf)

    def within(self, radius: Floats) -> tuple[Floats, Floats]:
        centre = np.clip(self.point, self.lower, self.upper)
        return np.maximum(self.lower, centre - radius), np.minimum(self.upper, centre + radius)

    def _aim(self, penalties: Floats) -> Aim:
        pull = PULL * self.problem.is_factor * np.sign(self.point - self._start)
        return Aim(self.point, self.cost, penalties, pull)

    def _move_to(self, target: Floats) -> None:
        problem = self.problem
        for share in RETREATS if problem.program.has_functions else ():
            point = np.clip(target + (1 - share) * (self.point - target), self.lower, self.upper)
            if np.isfinite(problem.program.columns_at(point := problem.evaluated(point))).all():
                target = point
                break
        self.point = target

    def take(self, step: LpStep) -> None:
        self._move_to(step.point)
        self.slack = step.slack
        grown = np.minimum(PENALTY_GROWTH * self.penalties, HIGHEST_PENALTY)
        self.penalties = np.where(step.slack > LEAST_SLACK, grown, self.penalties)

    def advance(self) -> Resumable[bool]:
        """Take one step. False if the linear rows leave no point."""
        reach, aim = self.reach(), self._aim(self.penalties)

        def step_within(radius: Floats) -> Resumable[LpStep | None]:
            return self.elastic.step(aim, self.within(radius))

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

    def repaired(self) -> Resumable[Floats | None]:
        """Newton's steps onto the rows, each no longer than a few times the breach."""
        problem, elastic, room = self.problem, self.elastic, 10.0
        penalties = PENALTY_GROWTH * self.penalties
        for _ in range(MAX_REPAIRS):
            point = problem.outputs.computed(self.point)
            if is_feasible(problem.program, point):
                return point
            breach = max(elastic.breach(self.point).max(initial=0), 1e-13)
            if breach > NEAR:
                break
            radius = min(room * breach, 0.1) * (problem.sizes + np.abs(self.point))
            bounds = self.within(np.where(np.isfinite(self.reach()), radius, np.inf))
            zoom = float(np.clip(1e-2 / breach, 1.0, 1e7))
            step = yield from elastic.step(self._aim(penalties), bounds, zoom)
            if step is None or step.slack.max(initial=0) > 0.1 * breach:
                room, penalties = 10.0 * room, np.clip(10.0 * penalties, 1e3, HIGHEST_PENALTY)
            if step is not None:
                self._move_to(step.point)
        return None


def with_fixed_integers(
    elastic: ElasticProgram, point: Floats, penalty: float = POLISH_PENALTY
) -> Iterate:
    """One that keeps the point's integers, rounded."""
    problem = elastic.problem
    point = problem.rounded(problem.inside(point))
    return Iterate(
        elastic, point, problem.fixing(problem.program.integer, point), penalty, POLISH_STEP
    )
