"""`bound`: the optimum of the convex relaxation."""

from __future__ import annotations

import math
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any

from pyomo_bilincut.core.budget import Budget, Work
from pyomo_bilincut.core.collector import collector_paused
from pyomo_bilincut.core.ctrl_c import keeping_ctrl_c
from pyomo_bilincut.core.parameters import CutKind, Parameters
from pyomo_bilincut.core.status import Status
from pyomo_bilincut.engines.choice import open_solver
from pyomo_bilincut.engines.options import Options
from pyomo_bilincut.engines.protocol import Claim
from pyomo_bilincut.engines.scaling import Scaling
from pyomo_bilincut.errors import ModelError
from pyomo_bilincut.modeling.blocks import blocks_in_force, suspend
from pyomo_bilincut.modeling.intake.components import clone_of_block, require_concrete
from pyomo_bilincut.modeling.intake.extraction import Extraction, extract
from pyomo_bilincut.modeling.intake.named_blocks import named_blocks
from pyomo_bilincut.modeling.intake.whole_model import has_disjunctions
from pyomo_bilincut.modeling.problem import Problem
from pyomo_bilincut.modeling.reporting.report import INFEASIBLE_NOTE, Report, make_report
from pyomo_bilincut.modeling.transformations import ConvexRelaxation
from pyomo_bilincut.modeling.writer import PyomoCopy
from pyomo_bilincut.search.branch_and_cut import strengthen
from pyomo_bilincut.search.root import dominant_network
from pyomo_bilincut.solving.result import Interrupted, Result
from pyomo_bilincut.solving.state import SolveState

# The part of each limit that the cut loop may take. One convex solve follows it.
LOOP_SHARE = 0.7
# Another solver leaves the prover this share of the time.
PROVER_SHARE = 0.4
# Writing and reading the convex model, by its products. Nothing can cut that short.
CONVEX_MODEL, LARGE = Work("convex model", 0.0, 2.5e-4), 2000
# The gap at which a solver that branches has solved the relaxation.
GAP = 1e-6
# A proved bound this near a point of the relaxation, relative, is its optimum.
ACCURACY = 1e-5
# Its multipliers prove a bound however inexact they are. No other solver's word is taken.
PROVER = "clarabel"
# An error of `e` in `v*v <= p*q` is one of `sqrt(e)` in `v` near the apex.
SETTINGS: dict[str, dict[str, Any]] = {
    "gurobi": {"NonConvex": 0, "BarQCPConvTol": 1e-8},
    "scip": {"numerics/feastol": 1e-9},
}
_MESSAGES: dict[Status, str] = {
    "infeasible": "The relaxation is infeasible, and so is the model.",
    "unbounded": "The relaxation is unbounded, though the model may not be. "
    "Give bounds to the variables that lack them.",
    "time_limit": "The relaxation was not solved in time.",
    "feasible": "The relaxation was not solved exactly, so its optimum may be a better bound.",
    "error": "The relaxation was not solved exactly, and no bound was proved. Rescale the model.",
}


def _without_disjunctions(model: Any) -> tuple[Any, str, set[str]]:
    """A copy in which they are rows, a note, and the names of its new variables. Or the model."""
    if has_disjunctions(model):
        # The bound holds without them too, and the report names them.
        with suppress(ModelError):
            problem = Problem(model, "hull")
            copy = PyomoCopy(problem.model, problem.extraction.opaque, is_for_solver=False)
            if problem.objective is None:
                copy.objective.deactivate()
            added = set(problem.program.variable_names[len(problem.variables) :])
            return copy.block, " ".join(problem.notes), added
    return model, "", set()


@keeping_ctrl_c()
def bound(
    model: Any,
    solver: Any = "clarabel",
    cuts: CutKind | None = "hull",
    time_limit: float | None = None,
    *,
    work_limit: float | None = None,
    blocks: Any = True,
) -> Result:
    """Bound the optimum of `model` by its convex relaxation with cuts, leaving it as it was.

    `solver` is "clarabel", "gurobi", "scip", "cplex" or "xpress". Integers are relaxed. The
    bound is always proved from multipliers, and `bound_by` says whose they are. With the status
    "optimal" it is the relaxation's optimum. There is never an `objective`. `blocks` is as in
    `solve`.
    """
    options = Options(cuts, time_limit, GAP, work_limit=work_limit)
    budget = Budget(work_limit, time_limit)
    require_concrete(model)
    solver = PROVER if solver == "auto" else solver
    blocks, (plain, note, added) = named_blocks(blocks, model), _without_disjunctions(model)

    def result(status: Status, value: float | None, by: str, *notes: str, **more: Any) -> Result:
        message = " ".join(dict.fromkeys(filter(None, [*notes, note, _MESSAGES.get(status)])))
        more["bound_by"] = None if value is None else by
        return Result(status, None, value, budget.seconds, message=message, **more)

    with ExitStack() as undo:
        undo.enter_context(collector_paused())
        suspend(blocks_in_force(plain), undo)
        extraction = extract(plain, fixed_are_constants=True).in_factorable_form()
        count, seconds = len(extraction.program.products), (1 - LOOP_SHARE) * budget.seconds_left
        # For a network, the loop itself has Clarabel solve the relaxation.
        solves = solver == PROVER and cuts == "hull" and bool(dominant_network(extraction.program))
        if solves or (count > LARGE and CONVEX_MODEL.of(count) > seconds):
            status, made = _by_the_loop(extraction, cuts, budget, solves=solves)
            name = str(getattr(solver, "name", solver))
            return result(status, made.bound, "bilincut", nodes=None, solver=name, report=made)
    # The second keeps alive the blocks around the copy, to which that refers only weakly.
    copy, _kept = clone_of_block(model) if plain is model else (plain, None)
    limits = {"time_limit": time_limit, "work_limit": work_limit}
    report: Any = ConvexRelaxation().apply_to(
        copy,
        cuts=cuts,
        blocks=blocks,
        relax_integers=True,
        assume_fixed_vars_permanent=True,
        **{name: LOOP_SHARE * limit for name, limit in limits.items() if limit is not None},
    )
    report = replace(report, tightened=tuple(t for t in report.tightened if t.name not in added))
    for block in blocks_in_force(copy):  # Only we change the copy, and never its meaning.
        block.ledger.assumptions = None
    state = SolveState(Problem(copy, keep_cuts=True))
    if report.bound is not None:
        state.new_proof("bilincut").raise_to(state.problem.model.sign * report.bound)
    rest = budget.step(math.inf if work_limit is None else (1 - LOOP_SHARE) * work_limit)
    name, claims = _solve(state, solver, options, rest)

    is_empty = any(each.startswith(INFEASIBLE_NOTE) for each in report.notes)
    status = "infeasible" if is_empty else _status(state, claims)
    proof = None if status == "infeasible" else state.best_proof
    value, by = (state.problem.in_model_sense(proof.bound), proof.source) if proof else (None, "")
    notes = [claim.message for claim in claims if status in ("error", "feasible")]
    if state.problem.objective is None and status == "optimal":
        notes += report.notes
    found = result(status, value, by, *notes, nodes=claims[0].nodes, solver=name, report=report)
    if status == "interrupted":
        raise Interrupted(found)
    return found


def _by_the_loop(
    extraction: Extraction, cuts: CutKind | None, budget: Budget, *, solves: bool
) -> tuple[Status, Report]:
    """The status and the report of the cut loop alone."""
    program, parameters = extraction.program, Parameters(cuts, max_rounds=None if cuts else 0)
    found = strengthen(program, parameters, budget.leaving(0.1 * budget.seconds_left))
    status: Status = "time_limit" if found.conflict is None else "infeasible"
    if solves and found.relaxed_point is not None and not found.hit_time_limit:
        value, proved = program.objective_at(found.relaxed_point), found.bound or -math.inf
        status = "optimal" if math.isclose(value, proved, rel_tol=ACCURACY) else "feasible"
    return status, make_report(extraction, found, budget.seconds, conic=False)


def _solve(
    state: SolveState, solver: Any, options: Options, budget: Budget
) -> tuple[str, list[Claim]]:
    """The solver looks for the relaxation's optimum, and the prover then starts from its point."""
    names, claims = [], []
    for each in [solver] if solver == PROVER else [solver, PROVER]:
        settings = SETTINGS.get(each) if isinstance(each, str) else None
        engine = open_solver(
            each, Scaling(state.problem), replace(options, solver_options=settings)
        )
        names.append(engine.name)
        try:
            if state.point is not None:
                engine.start_from(state.point)
            turn = budget if each == PROVER else budget.leaving(PROVER_SHARE * budget.seconds_left)
            claims.append(engine.run(turn, lambda bound, objective: None))
        except KeyboardInterrupt:
            claims.append(Claim("interrupted"))
        finally:
            engine.close()
        if claims[-1].point is not None:
            state.offer(claims[-1].point, engine.name)
        if each == PROVER:
            state.new_proof(PROVER).raise_to(claims[-1].bound)
        if claims[-1].status == "interrupted":
            break
    return names[0], claims


def _status(state: SolveState, claims: list[Claim]) -> Status:
    statuses = [claim.status for claim in claims]
    if statuses[-1] in ("infeasible", "interrupted", "optimal"):
        return statuses[-1]
    state.allow_for_tolerances(0.0)
    if state.gap_is_within(ACCURACY):
        return "optimal"
    if "time_limit" in statuses:
        return "time_limit"
    if state.best_proof is not None:
        return "feasible"
    return "unbounded" if "unbounded" in statuses else "error"
