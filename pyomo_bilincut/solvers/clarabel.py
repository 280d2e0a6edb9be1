"""Clarabel, to which Pyomo has no interface. It takes continuous convex problems only."""

from __future__ import annotations

import math
import time
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from pyomo_bilincut.errors import ModelError, OptionError
from pyomo_bilincut.relaxation.program import QuadraticProgram
from pyomo_bilincut.relaxation.strengthening import Strengthening
from pyomo_bilincut.solvers.cones import Affine, is_convex_problem, second_order_cone
from pyomo_bilincut.solvers.options import Options
from pyomo_bilincut.solvers.problem import Problem
from pyomo_bilincut.solvers.result import Status
from pyomo_bilincut.solvers.search import Outcome, Watcher

# How far, relative, the value may be in doubt and still count as the relaxation's optimum.
ACCURACY = 1e-6
# Tried in turn until one solves the problem to that accuracy.
SETTINGS: tuple[dict[str, Any], ...] = (
    {},
    {"max_step_fraction": 0.9, "tol_feas": 1e-10, "static_regularization_constant": 1e-10},
    {"max_step_fraction": 0.8, "equilibrate_enable": False},
    {"max_step_fraction": 0.8, "tol_feas": 1e-7, "tol_gap_rel": 1e-7, "equilibrate_max_iter": 50},
)
_STATUSES: dict[str, Status] = {
    "MaxTime": "time_limit",
    "PrimalInfeasible": "infeasible",
    "DualInfeasible": "unbounded",
}


class ClarabelSearch:
    """Minimises `x.P.x/2 + q.x` with `b - A x` in a product of cones."""

    name = "clarabel"
    resumable = False

    def __init__(self, problem: Problem, options: Options) -> None:
        is_discrete = problem.integer.any() or problem.ordered_sets
        if is_discrete or not is_convex_problem(problem, cones=True):
            raise ModelError(
                "Clarabel takes only continuous models with convex quadratic rows and cones. "
                'Call bound() for the convex relaxation of this model, or use solver="auto".'
            )
        self._program = program = problem.program
        self._changes = {"verbose": options.tee} | options.passed_on("time_limit")
        _settings(self._changes)
        first, second = program.products.T
        weights = program.cost[program.size :] * (1 + (first == second))
        self._triangle = sparse.csc_matrix((weights, (first, second)), shape=(program.size,) * 2)
        self._triangle.eliminate_zeros()
        self._matrix, self._sides, self._cones = _constraints(program)

    def add(self, strengthening: Strengthening) -> None:
        """A convex problem is its own hull: cuts have nothing to add."""

    def run(self, seconds: float, watch: Watcher) -> Outcome:
        deadline = time.perf_counter() + seconds
        cost = self._program.cost[: self._program.size]
        for changes in SETTINGS:
            limit = {"time_limit": max(0.0, deadline - time.perf_counter())}
            settings = _settings(changes | limit | self._changes)
            solution = clarabel.DefaultSolver(
                self._triangle, cost, self._matrix, self._sides, self._cones, settings
            ).solve()
            status = str(solution.status)
            if status in _STATUSES:
                return Outcome(_STATUSES[status])
            if status == "Solved" and (outcome := self._accurate(solution)):
                return outcome
        status = "Solved, but inexactly" if status == "Solved" else status
        return Outcome("error", message=f"Clarabel stopped with status {status}.")

    def _accurate(self, solution: Any) -> Outcome | None:
        """The dual value is a bound only as far as the dual point is feasible."""
        program, point = self._program, np.array(solution.x)
        hessian = self._triangle + sparse.triu(self._triangle, 1).T
        gradient = hessian @ point + program.cost[: program.size]
        doubt = abs(gradient + self._matrix.T @ np.array(solution.z)) @ abs(point)
        value = solution.obj_val + program.offset
        bound = float(min(value, solution.obj_val_dual + program.offset) - doubt)
        if value - bound > ACCURACY * max(1.0, abs(value)):
            return None
        return Outcome("optimal", point, value, bound)

    def close(self) -> None:
        """Clarabel holds nothing between runs."""


def _settings(changes: dict[str, Any]) -> Any:
    settings = clarabel.DefaultSettings()
    for name, setting in changes.items():
        try:
            setattr(settings, name, setting)
        except (AttributeError, TypeError, OverflowError) as error:
            raise OptionError(
                f"Clarabel refuses {name}={setting!r} in solver_options: {error}."
            ) from error
    return settings


def _constraints(program: QuadraticProgram) -> tuple[Any, Any, list[Any]]:
    zeros: list[Affine] = []
    signs: list[Affine] = []
    conic: list[list[Affine]] = []
    box = [
        (np.array([index]), np.ones(1), lower, upper)
        for index, (lower, upper) in enumerate(zip(program.lower, program.upper, strict=True))
    ]
    rows = [program.rows[row] for row in range(len(program.rows))]
    for columns, values, lower, upper in rows + box:
        # Clarabel's own scaling is limited to a factor of 1e4.
        scale = abs(values).max() if len(values) else 1.0
        is_linear = (columns < program.size).all()
        if is_linear and lower == upper:
            zeros.append(Affine(columns, values / scale, -lower / scale))
            continue
        for factor, side in ((1 / scale, upper), (-1 / scale, lower)):
            if math.isinf(side):
                continue
            if is_linear:
                signs.append(Affine(columns, -factor * values, factor * side))
            else:
                cone = second_order_cone(program, columns, factor * values, factor * side)
                assert cone is not None, "is_convex_problem has passed every row"
                conic.append(cone)

    entries = zeros + signs + [entry for cone in conic for entry in cone]
    matrix = sparse.csr_matrix(
        (
            -np.concatenate([np.empty(0), *(entry.values for entry in entries)]),
            np.concatenate([np.empty(0, int), *(entry.columns for entry in entries)]),
            np.cumsum([0, *(len(entry.columns) for entry in entries)]),
        ),
        shape=(len(entries), program.size),
    )
    cones = [clarabel.ZeroConeT(len(zeros)), clarabel.NonnegativeConeT(len(signs))]
    cones += [clarabel.SecondOrderConeT(len(cone)) for cone in conic]
    return matrix.tocsc(), np.array([entry.constant for entry in entries], float), cones
