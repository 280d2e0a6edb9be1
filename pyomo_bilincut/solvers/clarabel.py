"""Clarabel, to which Pyomo has no interface. It takes continuous convex problems only."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from itertools import product
from typing import Any

import clarabel
import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.errors import ModelError, OptionError
from pyomo_bilincut.matrices import sparse
from pyomo_bilincut.relaxation.program import QuadraticProgram
from pyomo_bilincut.relaxation.strengthening import Strengthening
from pyomo_bilincut.solvers.checking import fault
from pyomo_bilincut.solvers.cones import Affine, is_convex_problem, second_order_cone
from pyomo_bilincut.solvers.options import Options
from pyomo_bilincut.solvers.problem import Problem
from pyomo_bilincut.solvers.result import Status
from pyomo_bilincut.solvers.search import Outcome, Watcher

# How far, relative, the value may be in doubt and still count as the relaxation's optimum.
ACCURACY = 1e-6
# Tried in turn until one solves the problem to that accuracy, each on the problem as it is
# written and with its variables scaled to their bounds. Neither scaling suits every model.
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
_CERTIFICATES: dict[str, Status] = {
    "PrimalInfeasible": "infeasible",
    "DualInfeasible": "unbounded",
}


class ClarabelSearch:
    name = "clarabel"
    resumable = False

    def __init__(self, problem: Problem, options: Options) -> None:
        is_discrete = problem.integer.any() or problem.ordered_sets
        if is_discrete or not is_convex_problem(problem, cones=True):
            raise ModelError(
                "Clarabel takes only continuous models with convex quadratic rows and cones. "
                'Call bound() for the convex relaxation of this model, or use solver="auto".'
            )
        self._problem = problem
        self._changes = {"verbose": options.tee} | options.passed_on("time_limit")
        _settings(self._changes)

    def add(self, strengthening: Strengthening) -> None:
        """A convex problem is its own hull: cuts have nothing to add."""

    def run(self, seconds: float, watch: Watcher) -> Outcome:
        deadline = time.perf_counter() + seconds
        program = self._problem.program
        reach = np.maximum(abs(program.lower), abs(program.upper))
        scalings = [np.ones(program.size), np.where(np.isfinite(reach) & (reach > 0), reach, 1.0)]
        statuses: list[str] = []
        for changes, units in product(SETTINGS, scalings):
            form = _ConicForm(program, units)
            limit = {"time_limit": max(0.0, deadline - time.perf_counter())}
            solution = form.solve(_settings(changes | limit | self._changes))
            status = str(solution.status)
            if status == "MaxTime":
                return Outcome("time_limit")
            # Bad scaling alone can fake a certificate, so one counts when it comes twice running.
            if status in _CERTIFICATES and statuses[-1:] == [status]:
                return Outcome(_CERTIFICATES[status])
            if status == "Solved":
                point, value, bound = form.read(solution)
                is_close = value - bound <= ACCURACY * max(1.0, abs(value))
                if is_close and not fault(self._problem, point):
                    return Outcome("optimal", point, value, bound)
                status = "Solved, but inexactly"
            statuses.append(status)
        return Outcome("error", message=f"Clarabel stopped with status {statuses[-1]}.")

    def close(self) -> None:
        """Clarabel holds nothing between runs."""


class _ConicForm:
    """Minimise `y.P.y/2 + q.y` with `b - A y` in a product of cones, where `x = units * y`."""

    def __init__(self, program: QuadraticProgram, units: Floats) -> None:
        self._units, self._offset = units, program.offset
        stretch = program.columns_at(units)
        cost = program.cost * stretch
        self._cost_unit = abs(cost).max(initial=0.0) or 1.0
        cost /= self._cost_unit
        self._linear = cost[: program.size]
        first, second = program.products.T
        weights = cost[program.size :] * (1 + (first == second))
        self._triangle = sparse.csc_matrix((weights, (first, second)), shape=(program.size,) * 2)
        self._triangle.eliminate_zeros()
        rows = replace(program.rows, values=program.rows.values * stretch[program.rows.columns])
        self._matrix, self._sides, self._cones = _constraints(
            replace(program, lower=program.lower / units, upper=program.upper / units, rows=rows)
        )

    def solve(self, settings: Any) -> Any:
        return clarabel.DefaultSolver(
            self._triangle, self._linear, self._matrix, self._sides, self._cones, settings
        ).solve()

    def read(self, solution: Any) -> tuple[Floats, float, float]:
        """The point, its value, and the dual value less what the dual residual leaves in doubt."""
        point = np.array(solution.x)
        gradient = (self._triangle + sparse.triu(self._triangle, 1).T) @ point + self._linear
        doubt = abs(gradient + self._matrix.T @ np.array(solution.z)) @ abs(point)
        value, bound = (
            float(self._cost_unit * scaled + self._offset)
            for scaled in (solution.obj_val, min(solution.obj_val, solution.obj_val_dual) - doubt)
        )
        return self._units * point, value, bound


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
