"""Clarabel, to which Pyomo has no interface. It takes continuous convex problems only."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import Any

import clarabel
import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget, Work
from pyomo_bilincut.core.matrices import sparse
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.core.strengthening import Strengthening
from pyomo_bilincut.core.tolerances import HUGE
from pyomo_bilincut.engines.clarabel.conic_program import ConicProgram
from pyomo_bilincut.engines.cones import is_convex_problem
from pyomo_bilincut.engines.interrupting import noting_ctrl_c
from pyomo_bilincut.engines.options import Options, refusal
from pyomo_bilincut.engines.protocol import Abilities, Claim, Gap, Watcher
from pyomo_bilincut.engines.scaling import Scaling
from pyomo_bilincut.errors import ModelError, OptionError
from pyomo_bilincut.model.sizes import objective_unit
from pyomo_bilincut.modeling.verify import fault
from pyomo_bilincut.reductions.domains import implied_bounds

# How far, relative, the value may be in doubt and still count as the relaxation's optimum.
ACCURACY = 1e-6
# Tried in turn until one solves the problem to that accuracy, each on the problem as it is
# written, with its variables scaled to their bounds, and scaled to an earlier point. No scaling
# suits every model.
SETTINGS: tuple[dict[str, Any], ...] = (
    {},
    {
        "tol_feas": 1e-11,
        "tol_gap_abs": 1e-11,
        "tol_gap_rel": 1e-10,
        "static_regularization_constant": 1e-10,
    },
    {"tol_feas": 1e-10, "tol_gap_rel": 1e-10, "static_regularization_enable": False},
    {"max_step_fraction": 0.8, "equilibrate_enable": False, "tol_feas": 1e-9},
)
ITERATIONS = Work("conic solver", 1e-3, 3e-7)


class ClarabelEngine:
    """A convex problem in Clarabel, whose bound is proved from its duals."""

    name = "clarabel"
    abilities = Abilities(smallest_coefficient=0.0)

    def __init__(self, scaling: Scaling, options: Options) -> None:
        problem = scaling.problem
        is_discrete = problem.integer.any() or problem.model.sets
        if is_discrete or not is_convex_problem(problem, cones=True):
            raise ModelError(
                "Clarabel takes only continuous models with convex quadratic constraints and "
                "cones. Call bound() for the convex relaxation of this model, or use "
                'solver="auto".'
            )
        self._problem = problem
        self._changes = {"verbose": options.tee} | options.passed_on("time_limit")
        self.gap = Gap(options.gap)
        lower, upper = scaling.bounds
        self._program = replace(problem.program, lower=lower, upper=upper, rows=scaling.rows)
        self._hint: Floats | None = None
        _require_valid(self._changes)

    def add(self, strengthening: Strengthening) -> None:
        """A convex problem is its own hull: cuts have nothing to add."""

    def start_from(self, point: Floats) -> None:
        """An interior-point method takes no start, but a point tells the variables' sizes."""
        self._hint = point

    def run(self, budget: Budget, watch: Watcher, meanwhile: Callable[[], Any] = bool) -> Claim:
        program, unit = self._program, objective_unit(self._problem.model)
        box = Box(*implied_bounds(program, budget), program.products)
        reach = np.maximum(abs(box.lower), abs(box.upper))
        scalings = {
            "written": np.ones(program.size),
            "bounds": np.where(np.isfinite(reach) & (reach > 0), reach, 1.0),
            "point": np.ones(program.size),
        }
        if self._hint is not None:
            scalings["point"] = np.maximum(abs(self._hint), np.minimum(scalings["bounds"], 1.0))
        statuses: list[str] = []
        bound = -math.inf
        for changes, kind in product(SETTINGS, scalings):
            units = scalings[kind]
            if kind == "point" and (units == 1).all():
                continue
            form = ConicProgram(program, units)
            limit = {"time_limit": budget.seconds_left}
            with noting_ctrl_c(raises=False) as presses:
                solution = form.solve(_settings(changes | limit | self._changes), presses)
            budget.charge(ITERATIONS, solution.iterations * len(program.rows.values))
            status = str(solution.status)
            bound = max(bound, form.proved_bound(solution, box))
            if presses or status == "MaxTime":
                return Claim("interrupted" if presses else "time_limit", bound=bound)
            if (
                solution.iterations >= self._changes.get("max_iter", math.inf)
                and status != "Solved"
            ):
                return Claim("time_limit", bound=bound, message="Clarabel reached max_iter.")
            if form.proves_infeasibility(solution, box):
                return Claim("infeasible")
            # Bad scaling alone can fake a ray, so one counts when it comes twice running.
            if status == "DualInfeasible" and statuses[-1:] == [status]:
                return Claim("unbounded")
            point = units * np.array(solution.x)
            is_a_point = "Infeasible" not in status and (abs(point) < HUGE).all()
            if is_a_point and (kind == "point" or not statuses):
                scalings["point"] = np.maximum(abs(point), np.minimum(scalings["bounds"], 1.0))
            if status in ("Solved", "AlmostSolved"):
                value = self._problem.objective_at(point)
                size = max(unit, abs(value))
                if value - bound > ACCURACY * size:
                    # Variables with no bounds get some from the cost of the points that matter.
                    within = _box_below(program, cutoff := value + size, budget)
                    bound = max(bound, min(form.proved_bound(solution, within), cutoff))
                if abs(value - bound) <= ACCURACY * size and not fault(self._problem, point):
                    return Claim("optimal", point, value, bound)
                status = "Solved, but inexactly"
            statuses.append(status)
            if budget.is_spent:
                return Claim("time_limit", bound=bound)
        return Claim("error", bound=bound, message=f"Clarabel stopped with status {statuses[-1]}.")

    def close(self) -> None:
        """Clarabel holds nothing between runs."""


def _box_below(program: QuadraticProgram, cutoff: float, budget: Budget) -> Box:
    priced = np.flatnonzero(program.cost)
    row = Rows.of([(priced, program.cost[priced], -math.inf, cutoff - program.offset)])
    below = replace(program, rows=Rows.stack([program.rows, row]))
    return Box(*implied_bounds(below, budget), program.products)


def _require_valid(changes: dict[str, Any]) -> None:
    """Some values are refused only when a solver is made with them."""
    settings, one = _settings(changes), sparse.csc_matrix(np.ones((1, 1)))
    try:
        clarabel.DefaultSolver(one, [0.0], one, [1.0], [clarabel.NonnegativeConeT(1)], settings)
    except Exception as error:  # Clarabel raises no narrower class.
        raise OptionError(f"Clarabel refuses a value in solver_options: {error}.") from error


def _settings(changes: dict[str, Any]) -> Any:
    settings = clarabel.DefaultSettings()
    for name, setting in changes.items():
        try:
            setattr(settings, name, setting)
        except (AttributeError, TypeError, OverflowError) as error:
            raise refusal("Clarabel", name, setting, error) from error
    return settings
