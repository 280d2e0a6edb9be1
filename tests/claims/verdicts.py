"""What is false in a result, by a judge that knows feasible points and can check any other."""

import logging
import math
from dataclasses import dataclass

import pyomo_bilincut as bc

# The work limit ends a call long before this, and at the same place in every run.
MOST_SECONDS = 10
SOLVERS = ("scip", "gurobi")
BOUND_SOLVERS = ("clarabel", "scip", "gurobi")
# Relative to the size of a row or an objective, and at least to the unit that it was drawn in.
TOLERANCE = 1e-4
# An optimum may miss by the gap that was asked for, and by what tolerances add to that.
OPTIMALITY = 1e-3


@dataclass
class Verdict:
    call: str
    solver: str
    status: str
    errors: list


def judged(case, call, solver, work, **options):
    """Run `bc.solve` or `bc.bound` on `case.model`.

    `case.best()` is the least known objective, in units of `case.unit`, which has the sense's sign.
    `case.at_loaded_point()` gives what the model's values break, and their objective.
    """
    if call == "solve":
        options["threads"] = 1
    logging.disable(logging.CRITICAL)
    try:
        result = getattr(bc, call)(
            case.model, solver, time_limit=MOST_SECONDS, work_limit=work, **options
        )
    except bc.BilincutError:
        return Verdict(call, solver, "refused", [])
    except Exception as error:
        return Verdict(call, solver, "crashed", [("crash", repr(error))])
    finally:
        logging.disable(logging.NOTSET)
    return Verdict(call, solver, result.status, list(_errors(case, call, result)))


def _errors(case, call, result):
    best = case.best()

    def passes(value, tolerance):
        return value is not None and value / case.unit > best + tolerance * max(1, abs(best))

    known = f"{best * case.unit:.8g} is feasible"
    if result.status == "infeasible" and best < math.inf:
        yield "false infeasible", known
    if passes(result.bound, 2 * TOLERANCE):
        yield "false bound", f"{result.bound:.8g}, but {known}"
    if call == "bound":
        return
    if result.status == "unbounded" and case.is_bounded:
        yield "false unbounded", "the objective has a bound"
    if result.status == "optimal" and (
        result.objective is None or passes(result.objective, OPTIMALITY)
    ):
        yield "false optimal", f"{result.objective}, but {known}"
    if result.objective is not None:
        broken, objective = case.at_loaded_point()
        if broken:
            yield "broken point", broken
        elif not math.isclose(objective, result.objective / case.unit, rel_tol=1e-6, abs_tol=1e-6):
            yield "broken point", f"it has {objective * case.unit}, and not {result.objective}"
