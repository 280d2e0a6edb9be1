"""Every way from a scaled model to an answer, each judged by the twin's optimum."""

import logging

import pyomo.environ as pyo

import pyomo_bilincut as bc
from pyomo_bilincut.engines.through_pyomo.interfaces import quietly
from tests.scaled.twins import scaled_model

SECONDS = 2
SOLVERS = {
    "gurobi": ("gurobi_direct", {"TimeLimit": SECONDS, "Threads": 1}),
    "scip": ("scip_direct", {"limits/time": SECONDS, "limits/gap": 1e-4}),
}
FORMS = {
    "hull": ("bilincut.hull", {}),
    "conic cover": ("bilincut.cover", {}),
    "linear cover": ("bilincut.cover", {"form": "linear"}),
}
# Relative to the objective's size. A solver's gap and tolerances move an optimum more.
OPTIMUM_TOLERANCE, BOUND_TOLERANCE = 2e-3, 1e-5
RIGHT, NO_ANSWER = "right", "no answer"
WRONG_OPTIMUM, FALSE_INFEASIBLE, FALSE_BOUND = "wrong optimal", "false infeasible", "false bound"


def _plain_solve(model, solver):
    name, options = SOLVERS[solver]
    try:
        with quietly("scip"):
            found = pyo.SolverFactory(name).solve(model, options=options, load_solutions=False)
        status = str(found.solver.termination_condition)
        if status == "optimal":
            model.solutions.load_from(found)
            for x in model.x.values():  # A penalty magnifies what a solver allows past a bound.
                x.set_value(max(x.value or 0.0, x.lb), skip_validation=True)
            return status, pyo.value(model.goal)
    except Exception:  # The solver's own failure, which is counted.
        return "error", None
    return status, None


def verdicts(seed):
    """From each path, as `(way, solver)`, to its verdict."""
    model, optimum, size, _ = scaled_model(seed)
    sense = int(model.goal.sense)

    def of_answer(status, objective):
        if status == "optimal":
            return RIGHT if abs(objective - optimum) <= OPTIMUM_TOLERANCE * size else WRONG_OPTIMUM
        return FALSE_INFEASIBLE if status.startswith("infeasible") else NO_ANSWER

    def of_bound(bound, tolerance=BOUND_TOLERANCE):
        if bound is None:
            return NO_ANSWER
        return FALSE_BOUND if sense * (bound - optimum) > tolerance * size else RIGHT

    found = {}
    logging.disable(logging.WARNING)
    try:
        for solver in SOLVERS:
            found["plain", solver] = of_answer(*_plain_solve(model.clone(), solver))
            result = bc.solve(model.clone(), solver, time_limit=SECONDS, threads=1)
            found["solve", solver] = of_answer(result.status, result.objective)
            if (
                of_bound(result.bound, OPTIMUM_TOLERANCE) == FALSE_BOUND
                and result.status != "optimal"
            ):
                found["solve", solver] = FALSE_BOUND
        for form, (name, options) in FORMS.items():
            cut = pyo.TransformationFactory(name).create_using(model, **options)
            report = bc.report(cut)
            is_empty = any("infeasible" in note for note in report.notes)
            found[form, "report"] = FALSE_INFEASIBLE if is_empty else of_bound(report.bound)
            for solver in SOLVERS:
                found[form, solver] = of_answer(*_plain_solve(cut.clone(), solver))
        for solver in SOLVERS:
            cut = pyo.TransformationFactory("bilincut.presolve").create_using(
                model, solver=solver, work_limit=1, threads=1
            )
            found["presolve", solver] = of_answer(*_plain_solve(cut, solver))
        result = bc.bound(model, time_limit=SECONDS)
        is_empty = result.status == "infeasible"
        found["bound", "clarabel"] = FALSE_INFEASIBLE if is_empty else of_bound(result.bound)
    finally:
        logging.disable(logging.NOTSET)
    return found


def our_faults(found):
    """The wrong answers, but for those that the same solver also gives on the plain model."""
    return {
        path: verdict
        for path, verdict in found.items()
        if verdict not in (RIGHT, NO_ANSWER, found.get(("plain", path[1])))
    }
