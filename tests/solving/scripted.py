"""Engines that do as a script says, to test who gets the work.

The model is `x*y >= 1/4` with the cost `x + y`, whose optimum is 1.
"""

import math

import numpy as np

from pyomo_bilincut.core.budget import Budget, Work
from pyomo_bilincut.core.strengthening import Strengthening
from pyomo_bilincut.engines.native import HandOver
from pyomo_bilincut.engines.options import Options
from pyomo_bilincut.engines.protocol import Abilities, Claim, Gap
from pyomo_bilincut.engines.scaling import Scaling
from pyomo_bilincut.modeling.problem import Problem
from pyomo_bilincut.reductions.chain import Chain
from pyomo_bilincut.solving.driver import Driver
from tests.models import one_product

UNIT = Work("scripted", 0.0, 1.0)
PAUSING = Abilities(can_pause=True, can_try_quickly=True)
NEVER_ENDING = 1e3


def costing(value):
    return np.full(2, value / 2)


def rising(start, half_life, value=1.0):
    """A script whose gap starts as `start` and halves with that much work."""

    def script(work):
        bound = 1.0 - start * 0.5 ** (work / half_life)
        return Claim("time_limit", value and costing(value), bound=bound, can_go_on=True)

    return script


def stuck(gap, value=1.0):
    return rising(gap, math.inf, value)


def ending(status, value=None, bound=-math.inf, after=0.0, before=None):
    final = Claim(status, value and costing(value), bound=bound)
    return lambda work: final if work >= after else (before or stuck(0.5))(work)


class Scripted:
    """A script maps the engine's work so far to its claim. `log` gets each step and its work."""

    def __init__(self, name, script, log):
        self.name, self._script, self._log, self.work = name, script, log, 0.0

    def start_from(self, point):
        self.start = point

    def _spend(self, step, budget, most=NEVER_ENDING):
        budget.charge(UNIT, work := min(budget.work_left, most))
        self._log.append((step, work))
        return work

    def run(self, budget, watch, meanwhile=bool):
        meanwhile()
        self.work += self._spend(self.name, budget)
        return self._script(self.work)


class ScriptedSolver(Scripted):
    gap, is_closed = Gap(1e-4), False

    def __init__(self, name, script, log, abilities):
        super().__init__(name, script, log)
        self.abilities = abilities

    def add(self, strengthening):
        pass

    def close(self):
        self.is_closed = True


class ScriptedSearch(Scripted):
    guess = np.full(2, np.nan)

    def __init__(self, problem, script, log, root_gap, points, rival, can_help):
        super().__init__("tree", script, log)
        self._problem, self._points, self._rival = problem, points, rival
        self.can_help, self.finds_points = can_help, points is not None
        self.root_bounds, self._points_work = (0.5, 1.0 - root_gap), 0.0

    def has_blocks(self, budget):
        return False

    def compete_with(self, bound):
        pass

    def claim(self):
        return self._script(self.work)

    def solve_locally(self, budget):
        self._spend("local", budget)
        return self.local

    def solve_root(self, budget, watch):
        self.work += self._spend("root", budget, 0.1)
        return self.claim()

    def find_points(self, budget, watch):
        self._points_work += self._spend("points", budget)
        value, claim = self._points(self._points_work), self.claim()
        return Claim(
            claim.status, value and costing(value), None, claim.bound, 0, "", claim.can_go_on
        )

    def rivals(self, point, budget):
        self._spend("second opinion", budget)
        return [costing(self._rival)] if self._rival else []

    def repaired(self, point, budget):
        return point if np.isfinite(point).all() and point.prod() > 0.25 else None

    def hand_over(self, shares_parts, budget):
        self._spend("hand over", budget, 0.0)
        return HandOver(self._problem, Strengthening(np.zeros(2), np.ones(2), []), Chain())


class Play:
    """One solve. `reloaded` is the script of each solver that is opened after the first."""

    def __init__(
        self,
        plain,
        tree=None,
        reloaded=None,
        *,
        root_gap=0.5,
        points=None,
        rival=None,
        local=None,
        can_help=True,
        has_spatial_gap=True,
        abilities=PAUSING,
        cuts="hull",
        threads=1,
        work_limit=30.0,
        solutions=1,
    ):
        problem, self.log = Problem(one_product()), []
        self.solvers = [ScriptedSolver("plain", plain, self.log, abilities)]

        def reopen(scaling):
            self.solvers.append(ScriptedSolver("reloaded", reloaded, self.log, abilities))
            return self.solvers[-1]

        search = (tree or stuck(0.5, None), self.log, root_gap, points, rival, can_help)
        engines = self.solvers[0], reopen, ScriptedSearch(problem, *search)
        engines[-1].has_spatial_gap, engines[-1].has_convex_formulas = has_spatial_gap, False
        engines[-1].local, engines[-1].is_nonlinear = local, local is not None
        options = Options(cuts, threads=threads, solutions=solutions)
        self.driver = Driver(Scaling(problem), *engines, options, Budget(work_limit))
        self.status, self.state = self.driver.run(), self.driver.state
        self.steps = [step for step, _ in self.log]

    def share(self, step):
        return sum(work for name, work in self.log if name == step) / self.driver.budget.spent
