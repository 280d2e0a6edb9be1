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
from pyomo_bilincut.relaxation.box import Box
from pyomo_bilincut.relaxation.program import QuadraticProgram
from pyomo_bilincut.relaxation.propagation import Conflict, propagate
from pyomo_bilincut.relaxation.strengthening import Strengthening
from pyomo_bilincut.solvers.checking import fault
from pyomo_bilincut.solvers.cones import Affine, is_convex_problem, second_order_cone
from pyomo_bilincut.solvers.interrupting import noting_ctrl_c
from pyomo_bilincut.solvers.options import Options
from pyomo_bilincut.solvers.result import Status
from pyomo_bilincut.solvers.scaling import HUGE, Scaling
from pyomo_bilincut.solvers.search import Gap, Outcome, Watcher
from pyomo_bilincut.solvers.sizes import objective_unit

# How far, relative, the value may be in doubt and still count as the relaxation's optimum.
ACCURACY = 1e-6
# On a column with no bound, the dual residual must cancel to this share of the column's own terms.
CANCELLED = 1e-9
ROUNDING = 4 * np.finfo(float).eps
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
_CERTIFICATES: dict[str, Status] = {
    "PrimalInfeasible": "infeasible",
    "DualInfeasible": "unbounded",
}


class ClarabelSearch:
    name = "clarabel"
    resumable = False

    def __init__(self, scaling: Scaling, options: Options) -> None:
        problem = scaling.problem
        is_discrete = problem.integer.any() or problem.ordered_sets
        if is_discrete or not is_convex_problem(problem, cones=True):
            raise ModelError(
                "Clarabel takes only continuous models with convex quadratic rows and cones. "
                'Call bound() for the convex relaxation of this model, or use solver="auto".'
            )
        self._problem = problem
        self._changes = {"verbose": options.tee} | options.passed_on("time_limit")
        self.gap = Gap(options.gap)
        lower, upper = scaling.bounds
        self._program = replace(problem.program, lower=lower, upper=upper, rows=scaling.rows)
        _require_valid(self._changes)

    def add(self, strengthening: Strengthening) -> None:
        """A convex problem is its own hull: cuts have nothing to add."""

    def start_from(self, point: Floats) -> None:
        """An interior-point method takes no start."""

    def run(self, seconds: float, watch: Watcher) -> Outcome:
        deadline = time.perf_counter() + seconds
        program, unit = self._program, objective_unit(self._problem)
        box = _implied_box(program, deadline)
        reach = np.maximum(abs(box.lower), abs(box.upper))
        scalings = {
            "written": np.ones(program.size),
            "bounds": np.where(np.isfinite(reach) & (reach > 0), reach, 1.0),
            "point": np.ones(program.size),
        }
        statuses: list[str] = []
        bound = -math.inf
        for changes, kind in product(SETTINGS, scalings):
            units = scalings[kind]
            if kind == "point" and (units == 1).all():
                continue
            form = _ConicForm(program, units)
            limit = {"time_limit": max(0.0, deadline - time.perf_counter())}
            with noting_ctrl_c(raises=False) as presses:
                solution = form.solve(_settings(changes | limit | self._changes), presses)
            status = str(solution.status)
            bound = max(bound, form.proved_bound(solution, box))
            if presses or status == "MaxTime":
                return Outcome("interrupted" if presses else "time_limit", bound=bound)
            if (
                solution.iterations >= self._changes.get("max_iter", math.inf)
                and status != "Solved"
            ):
                return Outcome("time_limit", bound=bound, message="Clarabel reached max_iter.")
            # Bad scaling alone can fake a certificate, so one counts when it comes twice running.
            if status in _CERTIFICATES and statuses[-1:] == [status]:
                return Outcome(_CERTIFICATES[status])
            point = units * np.array(solution.x)
            is_a_point = "Infeasible" not in status and (abs(point) < HUGE).all()
            if is_a_point and (kind == "point" or not statuses):
                scalings["point"] = np.maximum(abs(point), np.minimum(scalings["bounds"], 1.0))
            if status in ("Solved", "AlmostSolved"):
                value = self._problem.objective_at(point)
                is_close = abs(value - bound) <= ACCURACY * max(unit, abs(value))
                if is_close and not fault(self._problem, point):
                    return Outcome("optimal", point, value, bound)
                status = "Solved, but inexactly"
            statuses.append(status)
        return Outcome(
            "error", bound=bound, message=f"Clarabel stopped with status {statuses[-1]}."
        )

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

    def solve(self, settings: Any, presses: list[KeyboardInterrupt]) -> Any:
        solver = clarabel.DefaultSolver(
            self._triangle, self._linear, self._matrix, self._sides, self._cones, settings
        )
        solver.set_termination_callback(lambda _: bool(presses))
        return solver.solve()

    def proved_bound(self, solution: Any, box: Box) -> float:
        """What the multipliers prove, however far from optimal they are.

        Those of slack rows are noise that nothing cancels, so they are also tried as zeros.
        """
        point, duals, slacks = map(np.array, (solution.x, solution.z, solution.s))
        if not (np.isfinite(point).all() and np.isfinite(duals).all()):
            return -math.inf
        cleaned, start = duals.copy(), self._cones[0].dim
        span = slice(start, start + self._cones[1].dim)
        cleaned[span] *= duals[span] > slacks[span]
        return max(self._dual_value(point, chosen, box) for chosen in (duals, cleaned))

    def _dual_value(self, point: Floats, duals: Floats, box: Box) -> float:
        """The least, over the box, of the Lagrangian's tangent at the point."""
        curvature = self._triangle + sparse.triu(self._triangle, 1).T
        residual = curvature @ point + self._linear + self._matrix.T @ duals
        size = abs(curvature) @ abs(point) + abs(self._linear) + abs(self._matrix.T) @ abs(duals)
        ends = np.where(residual > 0, box.lower, box.upper) / self._units
        is_open = np.isinf(ends)
        if (abs(residual) > CANCELLED * size)[is_open].any():
            return -math.inf
        ends = np.where(is_open, point - np.sign(residual) * np.maximum(1.0, abs(point)), ends)
        doubt = ROUNDING * (size @ abs(ends) + abs(self._sides) @ abs(duals)) - residual @ ends
        value = -point @ (curvature @ point) / 2 - self._sides @ duals
        return float(self._cost_unit * (value - doubt) + self._offset)


def _implied_box(program: QuadraticProgram, deadline: float) -> Box:
    given = Box(program.lower, program.upper, program.products)
    try:
        return propagate(program, given, deadline)
    except Conflict:
        return given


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
