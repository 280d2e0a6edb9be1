"""A local minimum by POUNCE, a port of Ipopt's interior-point method, with exact Hessians.

A solve costs as much as some dozen steps of SLP. But it converges where the minimum is no vertex,
and its cost grows slowly with the size of the model.
"""

from __future__ import annotations

import os
from functools import cache
from typing import Any

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.budget import Budget, Work
from pyomo_bilincut.core.threads import side_by_side
from pyomo_bilincut.heuristics.resumable import Allowance, Resumable
from pyomo_bilincut.heuristics.smooth import SmoothProgram

# A unit is a variable, a row, or a fifth of an entry.
SETUP, ITERATION = Work("interior point", 3e-3, 6e-6), Work("interior point", 4e-4, 2e-6)
FACTORISATION = Work("interior point", 0.0, 3e-10)
MAX_ITERATIONS, LONGEST_CALL = 150, 0.3
# Only the library knows how dense its factors get. With this many entries, it is asked after a few
# iterations. Nothing interrupts one, so a large program with a large Hessian is not taken at all.
MANY_ENTRIES, FIRST_ITERATIONS = 6000, 3
LARGE_PROGRAM, LARGE_HESSIAN = 2000, 10_000
# The first weight of the barrier: from anywhere, and from near a minimum.
COLD, WARM = 0.1, 1e-5
OPTIONS: dict[str, Any] = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-7,
    "acceptable_tol": 1e-4,
    "acceptable_iter": 5,
    # A function may have no value beyond a bound.
    "bound_relax_factor": 0.0,
    "feral_min_par_flops": 1e18,
    # These two rules log what they do, if the caller loaded the library with its log on.
    "acceptable_progress_kappa": 0.0,
    "dual_inf_scale_kappa": 0.0,
    # Another start is worth more than the same one again.
    "mu_strategy_fallback": "no",
    "dual_divergence_retry": "no",
    "feral_increase_quality_retry": "no",
    "feral_infeasibility_scaling_retry": "no",
    "infeasibility_mu_strategy_retry": "no",
    "infeasibility_perturbed_start_retry": "no",
}
USER_STOP = 5


@cache
def library() -> Any:
    """None on a platform for which it has no wheel."""
    # It reads this once, as it loads. Without it, it logs past `print_level`.
    is_unset = "RUST_LOG" not in os.environ
    os.environ.setdefault("RUST_LOG", "off")
    try:
        import pounce
    except ImportError:
        return None
    finally:
        if is_unset:
            os.environ.pop("RUST_LOG", None)
    return pounce


class _Run:
    """One call of the library, which finds the program's methods here too."""

    def __init__(self, smooth: SmoothProgram, budget: Budget, most_iterations: int) -> None:
        self._smooth, self._budget, self._most = smooth, budget, most_iterations
        self._units = smooth.size + smooth.row_count + smooth.entries / 5
        self._is_interrupted = False
        self.iterations = 0

    def __getattr__(self, name: str) -> Any:
        return getattr(self._smooth, name)

    def intermediate(self, **_: Any) -> bool:
        self._budget.charge(ITERATION, self._units)
        self.iterations += 1
        return not (self._is_interrupted or self._budget.is_spent or self.iterations >= self._most)

    def solve(self, z: Floats, options: dict[str, Any], duals: dict[str, Floats]) -> Any:
        self._budget.charge(SETUP, self._units)
        # The library swallows what a callback raises, and Ctrl-C raises only on the main thread.
        return side_by_side([lambda: self._solve(z, options, duals)], self._interrupt)[0]

    def _interrupt(self) -> None:
        self._is_interrupted = True

    def _solve(self, z: Floats, options: dict[str, Any], duals: dict[str, Floats]) -> Any:
        smooth = self._smooth
        sides = smooth.lower, smooth.upper, smooth.row_lower, smooth.row_upper
        problem = library().Problem(smooth.size, smooth.row_count, self, *sides)
        for name, value in (OPTIONS | options).items():
            problem.add_option(name, value)
        with np.errstate(all="ignore"):
            return problem.solve(z, **duals)


def _takes(smooth: SmoothProgram) -> bool:
    is_large = smooth.size + smooth.row_count > LARGE_PROGRAM
    is_dense = len(smooth.hessianstructure()[0]) > LARGE_HESSIAN
    return smooth.size > 0 and not (is_large and is_dense) and library() is not None


def minimise(
    smooth: SmoothProgram, start: Floats, allowance: Allowance, barrier: float = COLD
) -> Resumable[Floats]:
    """Where the method ends, feasible or not."""
    z, left = smooth.scaled(start), MAX_ITERATIONS
    push = min(barrier, 0.01)
    options: dict[str, Any] = {"mu_init": barrier, "bound_push": push, "bound_frac": push}
    duals: dict[str, Floats] = {}
    most = FIRST_ITERATIONS if smooth.entries > MANY_ENTRIES else left
    while left > 0 and _takes(smooth):
        budget = yield from allowance.wait()
        run = _Run(smooth, budget, min(most, left))
        found, report = run.solve(z, options, duals)
        left -= max(run.iterations, 1)
        factors = report.get("linear_solver") or {}
        flops = factors.get("total_factor_flops") or 0.0
        budget.charge(FACTORISATION, flops)
        most = max(
            int(run.iterations * LONGEST_CALL / max(FACTORISATION.of(flops), 1e-6)),
            FIRST_ITERATIONS,
        )
        if not np.isfinite(found).all():
            break
        z = found
        if report["status"] != USER_STOP:
            break
        options |= library().WarmStart.from_info(z, report).options()
        duals = {"lagrange": report["mult_g"], "zl": report["mult_x_L"], "zu": report["mult_x_U"]}
    return smooth.point_at(z)
