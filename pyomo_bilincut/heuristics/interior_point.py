"""A local minimum by POUNCE, a port of Ipopt's interior-point method.

A solve costs as much as some dozen steps of SLP. But it converges where the minimum is no vertex,
and its cost grows slowly with the size of the model.
"""

from __future__ import annotations

import math
import os
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.budget import Budget, Work
from pyomo_bilincut.core.threads import side_by_side
from pyomo_bilincut.heuristics.resumable import Allowance, Resumable
from pyomo_bilincut.heuristics.subproblem import Subproblem

# A unit is a variable, a row, or a fifth of an entry of the derivatives.
SETUP, ITERATION = Work("interior point", 3e-3, 5e-6), Work("interior point", 3e-4, 1e-6)
BATCH_UNITS = 25
FACTORISATION = Work("interior point", 0.0, 3e-10)
# From this size on, one iteration is run first, to learn what its factorisation costs.
LARGE = 3000
# No solve is begun without the time for so many.
FEWEST_ITERATIONS = 20
# An iteration that adds more than this to the Hessian has needed so many more factorisations.
CURVED, REFACTORINGS = 1e-6, 3
# So many of those end a solve, if it stays this near to its value, relative, and to its rows.
CRAWLING_ITERATIONS, CRAWL = 15, 1e-4
# A solve is still on its way if so many iterations have moved its value by this share.
LAST_ITERATIONS, ON_ITS_WAY = 40, 0.005
# Nothing interrupts a factorisation, so the library refuses one that takes more bytes than this.
FACTOR_BYTES, FACTOR_BYTES_PER_UNIT = 3e7, 600
# The Hessian is then approximated, as is one that adds up more products than this.
MOST_PRODUCTS = 5e6
OPTIONS: dict[str, Any] = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-8,
    "constr_viol_tol": 1e-8,
    "acceptable_tol": 1e-4,
    "acceptable_constr_viol_tol": 1e-6,
    "acceptable_compl_inf_tol": 1e-7,
    "acceptable_iter": 5,
    # A function may have no value beyond a bound.
    "bound_relax_factor": 0.0,
    "feral_min_par_flops": 1e18,
    # These two rules log what they do, if the caller loaded the library with its log on.
    "acceptable_progress_kappa": 0.0,
    "dual_inf_scale_kappa": 0.0,
    # The clock may end a solve, but not steer it.
    "adaptive_mu_budget_pin_fraction": 1.0,
    # Another start is worth more than the same one again.
    "second_opinion": "single-trajectory",
}
USER_STOP = 5


class Strategy(NamedTuple):
    # The first weight of the barrier, or None to choose one in each iteration.
    barrier: float | None = None
    iterations: int = 200
    # Whether the variables are measured in their sizes, or else in the modeller's units.
    is_scaled: bool = True


# From anywhere, from near a minimum, and as Ipopt would.
COLD, WARM, PLAIN = Strategy(), Strategy(1e-5), Strategy(0.1, 500, is_scaled=False)


@contextmanager
def _environment(name: str, value: str) -> Iterator[None]:
    """For a setting that the library has no option for. The user's own comes first."""
    is_unset = name not in os.environ
    os.environ.setdefault(name, value)
    try:
        yield
    finally:
        if is_unset:
            os.environ.pop(name, None)


@cache
def library() -> Any:
    # It reads this once, as it loads. Without it, it logs past `print_level`.
    with _environment("RUST_LOG", "off"):
        import pounce
    return pounce


class _Solver:
    """The library on one subproblem, whose methods it finds here too."""

    def __init__(self, subproblem: Subproblem, barrier: float | None) -> None:
        self._subproblem, terms, push = subproblem, subproblem.terms, min(barrier or 1.0, 0.01)
        self.options = OPTIONS | {"bound_push": push, "bound_frac": push}
        self.options |= {"mu_init": barrier} if barrier else {"mu_strategy": "adaptive"}
        self.is_exact, self.flops, self.iterations = terms.hessian_cost <= MOST_PRODUCTS, 0.0, 0
        self._value, self._still, self.values = math.inf, 0, deque([math.inf], LAST_ITERATIONS)
        entries = len(subproblem.rows.values) + len(terms.variables)
        self.units = subproblem.size + len(subproblem.rows) + BATCH_UNITS * len(terms.batches)
        self.units += (entries + terms.hessian_cost * self.is_exact) // 5

    def __getattr__(self, name: str) -> Any:
        if name.startswith("hessian") and not self.is_exact:
            raise AttributeError(name)
        return getattr(self._subproblem, name)

    def intermediate(
        self, obj_value: float, inf_pr: float, regularization_size: float, **_: Any
    ) -> bool:
        # Where the model curves the wrong way, it takes several factorisations to find a step.
        is_curved = regularization_size > CURVED
        self._budget.charge(ITERATION, self.units)
        self._budget.charge(FACTORISATION, self.flops * (1 + REFACTORINGS * is_curved))
        self.iterations += 1
        self.values.append(obj_value)
        self._still += is_curved
        if not (inf_pr < CRAWL and math.isclose(obj_value, self._value, rel_tol=CRAWL)):
            self._value, self._still = obj_value, 0
        return self.goes_on(self._most) and not self._budget.is_spent

    def goes_on(self, most: int) -> bool:
        return self.iterations < most and self._still < CRAWLING_ITERATIONS

    def solve(self, z: Floats, budget: Budget, most: int, **duals: Floats) -> Any:
        self._budget, self._most = budget, most
        budget.charge(SETUP, self.units)
        self.options["max_wall_time"] = min(budget.seconds_left + 1e-3, 1e9)
        limit = int(FACTOR_BYTES + FACTOR_BYTES_PER_UNIT * self.units)
        # The library swallows what a callback raises, and Ctrl-C raises only on the main thread.
        with _environment("POUNCE_FERAL_MAX_FACTOR_BYTES", str(limit)):
            return side_by_side([lambda: self._solve(z, duals)], self._interrupt)[0]

    def _interrupt(self) -> None:
        self._most = 0

    def _solve(self, z: Floats, duals: dict[str, Floats]) -> Any:
        own, rows = self._subproblem, self._subproblem.rows
        sides = own.lower, own.upper, rows.lower, rows.upper
        problem = library().Problem(own.size, len(rows), self, *sides)
        for name, value in self.options.items():
            problem.add_option(name, value)
        with np.errstate(all="ignore"):
            return problem.solve(z, **duals)


class Ending(NamedTuple):
    """Where the method ends, feasible or not, and the duals of the rows there."""

    point: Floats
    duals: Floats
    # Whether it was still on its way when its iterations ran out.
    is_cut_short: bool


def minimise(
    subproblem: Subproblem, start: Floats, allowance: Allowance, strategy: Strategy
) -> Resumable[Ending]:
    z, solver = subproblem.scaled(start), _Solver(subproblem, strategy.barrier)
    duals: dict[str, Floats] = {}
    multipliers = np.zeros(len(subproblem.kept))
    if subproblem.size and solver.units > LARGE:
        _, report = solver.solve(z, (yield from allowance.wait()), 2)
        factors = report.get("linear_solver") or {}
        solver.is_exact &= report["status"] >= 0
        solver.flops = (factors.get("total_factor_flops") or 0.0) / 2
        allowance.budget.charge(FACTORISATION, 2 * solver.flops)
    has_time = allowance.budget.has_time_for(FACTORISATION, FEWEST_ITERATIONS * solver.flops)
    while has_time and subproblem.size and solver.goes_on(strategy.iterations):
        found, report = solver.solve(z, (yield from allowance.wait()), strategy.iterations, **duals)
        if not np.isfinite(found).all():
            break
        z, multipliers[subproblem.kept] = found, report["mult_g"]
        if report["status"] != USER_STOP:
            break
        solver.options |= library().WarmStart.from_info(z, report).options()
        duals = {"lagrange": report["mult_g"], "zl": report["mult_x_L"], "zu": report["mult_x_U"]}
    is_moving = not math.isclose(solver.values[0], solver.values[-1], rel_tol=ON_ITS_WAY)
    is_cut_short = is_moving and solver.iterations >= strategy.iterations
    return Ending(subproblem.point_at(z), -multipliers, is_cut_short)
