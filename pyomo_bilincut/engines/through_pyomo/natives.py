"""Ask the solver behind a Pyomo interface what the interface leaves out.

Pyomo says "error" for Ctrl-C and for several limits. Without integers, it gives the point's own
value as the bound.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

from pyomo_bilincut.core.status import Status
from pyomo_bilincut.modeling.pyomo_internals import native_model

_XPRESS_USER_STOP = 9


class Native(NamedTuple):
    """How the run was stopped, if it was, and the bound in the solver's own terms."""

    stop: Status | None = None
    bound: float | None = None


def ask(family: str, solver: Any) -> Native:
    model = native_model(solver)
    if model is not None and family in _READERS:
        with suppress(Exception):  # Each raises classes of its own for what it does not have.
            return _READERS[family](model)
    return Native()


def interrupt(family: str, solver: Any) -> None:
    """Ask Xpress or HiGHS, which run on another thread, to stop."""
    with suppress(Exception):  # There may be no model yet; the request comes again.
        if family == "xpress":
            native_model(solver).interrupt(_XPRESS_USER_STOP)
        else:
            native_model(solver).cancelSolve()


def _gurobi(model: Any) -> Native:
    from gurobipy import GRB

    limits = [getattr(GRB.Status, name) for name in dir(GRB.Status) if name.endswith("_LIMIT")]
    stop = _stop(model.Status, [GRB.INTERRUPTED], [GRB.CUTOFF, *limits])
    is_sound = model.Status not in (GRB.NUMERIC, GRB.SUBOPTIMAL, GRB.CUTOFF)
    return Native(stop, getattr(model, "ObjBound", None) if is_sound else None)


def _cplex(model: Any) -> Native:
    solution = model.solution
    name = solution.status[solution.get_status()].lower()
    stop: Status | None = "time_limit" if "limit" in name else None
    if name in ("abort_user", "mip_abort_feasible", "mip_abort_infeasible"):
        stop = "interrupted"
    is_search = "MI" in model.problem_type[model.get_problem_type()]
    return Native(stop, solution.MIP.get_best_objective() if is_search else None)


def _xpress(model: Any) -> Native:
    attributes = model.attributes
    # Ctrl-C and a user's stop; then the limits on time, nodes, iterations, points and work.
    stop = _stop(int(attributes.stopstatus), [2, _XPRESS_USER_STOP], [1, 3, 4, 6, 14])
    is_search = attributes.originalmipents or attributes.originalsets
    return Native(stop, attributes.bestbound if is_search else None)


def _highs(model: Any) -> Native:
    name = model.getModelStatus().name
    stop: Status | None = "time_limit" if "Limit" in name or "Objective" in name else None
    return Native("interrupted" if "Interrupt" in name else stop)


def _stop(code: int, interrupts: list[int], limits: list[int]) -> Status | None:
    if code in interrupts:
        return "interrupted"
    return "time_limit" if code in limits else None


_READERS: dict[str, Callable[[Any], Native]] = {
    "gurobi": _gurobi,
    "cplex": _cplex,
    "xpress": _xpress,
    "highs": _highs,
}
