"""One application: solve for a while, write the gains, load the start. All of it or none."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from pyomo.common.config import ConfigDict
from pyomo.core import value
from pyomo.core.base.block import BlockData

from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.parameters import Parameters
from pyomo_bilincut.core.status import Status
from pyomo_bilincut.core.strengthening import Strengthening
from pyomo_bilincut.engines.options import Options
from pyomo_bilincut.errors import ModelError
from pyomo_bilincut.modeling import blocks
from pyomo_bilincut.modeling.assumptions import Assumptions
from pyomo_bilincut.modeling.forms.cut_block import CutBlock
from pyomo_bilincut.modeling.forms.scip_quirks import entropy_hazard
from pyomo_bilincut.modeling.intake import components
from pyomo_bilincut.modeling.reporting.cut_text import describe
from pyomo_bilincut.modeling.reporting.report import Report, hazard_note, tightenings, with_counts
from pyomo_bilincut.modeling.suspension import unguarded
from pyomo_bilincut.modeling.switching import nearest_disjunct
from pyomo_bilincut.plugin.presolving.block import add_switch, build_block, own_bounds
from pyomo_bilincut.plugin.presolving.gains import gains_of, is_ahead, near, start_alone
from pyomo_bilincut.plugin.presolving.rehearsal import rehearsed
from pyomo_bilincut.solving.driver import Driver
from pyomo_bilincut.solving.loading import driver_for
from pyomo_bilincut.solving.schedule import ASIDE_GAP

# The work of a call with no limit.
USUAL_WORK = 10.0
# Of a limit, the solve gets this share. The rest is for the last cuts, and for writing.
SOLVE_SHARE = 0.93
# From this share of its work on, it ends if the plain solver is ahead and the gap is narrow.
TRIAL_SHARE = 0.3
# It aims at this share of the gap, so that the user's solver sees the gap as closed too.
GAP_SHARE = 0.9
# A model that a solver alone solves with this much work gets only its start.
EASY_WORK = 0.1


@dataclass(frozen=True, repr=False)
class PresolveReport(Report):
    # The value of the start that was left in the variables, and whether it is proved optimal.
    objective: float | None = None
    is_optimal: bool = False


def apply(model: BlockData, config: ConfigDict, budget: Budget) -> PresolveReport:
    """Replace any earlier cuts on `model`."""
    targets = None
    with unguarded(), ExitStack() as undo:
        blocks.suspend(blocks.blocks_in_force(model), undo)
        _require_own_optimum(model)
        if config.targets is not None:
            targets = components.targeted_constraints(model, config.targets)
    driver = driver_for(model, config.solver, _options(config, budget), Driver, moves_origin=True)
    status, problem = _solve(driver), driver.state.problem
    is_optimal = status == "optimal"
    if status in ("infeasible", "unbounded"):
        gains = start_alone(problem, None)
    elif _is_far(driver) or (is_optimal and _is_easy(model, driver, config.solver)):
        gains = start_alone(problem, driver.state.point)
    else:
        gains = gains_of(driver, is_optimal, config.solver, budget)
    if not config.tighten_bounds:
        gains = replace(gains, lower=problem.lower, upper=problem.upper)
    is_newly_fixed = (gains.lower == gains.upper) & (problem.lower < problem.upper)
    if config.solver != "gurobi" and (hazard := entropy_hazard(problem.extraction, is_newly_fixed)):
        gains = replace(start_alone(problem, gains.incumbent), hazard=hazard)
    if targets is not None:
        rows, cuts = problem.extraction.constraints, gains.linear_cuts
        cuts = [c for c in cuts if c.sources and all(rows[at] in targets for at in c.sources)]
        gains = replace(gains, linear_cuts=cuts)

    if is_optimal and ((gains.lower > problem.lower) | (gains.upper < problem.upper)).any():
        gains = rehearsed(driver, gains, config.solver, partial(_copy_with, model, driver), budget)

    with ExitStack() as undo:
        block = _write(model, driver, gains, is_optimal, undo)
        report = with_counts(_report(driver, status, gains), [block])
        block.ledger.report = report = replace(report, seconds=budget.seconds)
        undo.pop_all()
    return report


def _require_own_optimum(model: BlockData) -> None:
    """A block's optimum is one of the whole model only if nothing outside uses its variables."""
    if model.parent_block() is None:
        return
    link = next(Assumptions.of_whole(model).links(model), None)
    if nearest_disjunct(model) is not None:
        link = f"'{model.name}' is part of a Disjunct."
    if link is not None:
        raise ModelError(
            f"{link} So the block's own optimum need not be the model's. "
            "Apply bilincut.presolve to the whole model."
        )


def _write(
    model: BlockData, driver: Driver, gains: Strengthening, is_optimal: bool, undo: ExitStack
) -> CutBlock:
    problem, earlier = driver.state.problem, blocks.blocks_in_force(model)
    blocks.suspend(earlier, undo)
    block = build_block(problem, gains := own_bounds(problem, gains))
    is_pinned = is_optimal and len(block.derived_bounds)
    needs_switch = driver.has_searched and not (is_pinned or gains.hazard)
    if gains.incumbent is not None and needs_switch and not _is_far(driver):
        add_switch(block, problem, gains, near(driver, gains.incumbent))
    blocks.discard(earlier, undo)
    block.ledger.assumptions = Assumptions.of_whole(model)
    blocks.install(model, block, undo)
    if gains.incumbent is not None:
        for variable, level in problem.statement.levels_at(problem.snapped(gains.incumbent)):
            undo.callback(variable.set_value, variable.value, skip_validation=True)
            variable.set_value(level, skip_validation=True)
        if (goal := block.component("objective_value")) is not None:
            goal.set_value(value(block.ledger.deactivated[0].expr), skip_validation=True)
    return block


def _copy_with(model: BlockData, driver: Driver, gains: Strengthening) -> BlockData:
    with ExitStack() as undo:
        _write(model, driver, gains, True, undo)
        return model.clone()


def _options(config: ConfigDict, budget: Budget) -> Options:
    work, seconds = config.work_limit, None
    if config.time_limit is not None:
        seconds = SOLVE_SHARE * budget.seconds_left
    elif work is None:
        work = USUAL_WORK
    parameters = Parameters(
        max_rounds=config.max_rounds, tighten_bounds=config.tighten_bounds, for_plain_solve=True
    )
    limits = seconds, GAP_SHARE * config.gap, config.threads, config.tee
    given = {"seed": config.seed, "blocks": config.blocks}
    return Options("hull", *limits, work_limit=work, parameters=parameters, **given)


def _solve(driver: Driver) -> Status:
    trial, has_given_up = TRIAL_SHARE * driver.budget.left, False

    def gives_up() -> bool:
        """The user's solver would only have to do the plain one's work again."""
        nonlocal has_given_up
        if driver.budget.spent > trial and driver.state.gap_is_within(ASIDE_GAP):
            proofs = *driver.own_proofs, driver.strengthened and driver.strengthened.proof
            ours = max(proof.bound for proof in proofs if proof)
            has_given_up = is_ahead(driver, driver.plain.proof.bound, ours)
        return has_given_up

    status = driver.run(gives_up)
    if status == "interrupted" and not has_given_up:
        raise KeyboardInterrupt
    return status


def _is_far(driver: Driver) -> bool:
    """Whether the solve moved the origin. In the model's own numbers, cuts drown in rounding."""
    return bool(np.any(driver.state.problem.statement.origins))


def _is_easy(model: BlockData, driver: Driver, solver: str) -> bool:
    """Whether the user's solver needs no help with a model that was just solved."""
    has_helped = driver.has_searched or driver.state.best_proof in driver.own_proofs
    if has_helped or driver.has_rescaled or driver.plain_work > EASY_WORK:
        return False
    if solver != "auto" or driver.plain.solver.name == "scip":
        return True
    # The user's solver is not known, and what Gurobi solves at once can take another minutes.
    options = replace(driver.options, cuts=None, tee=False, work_limit=EASY_WORK)
    status = driver_for(model, "scip", options, Driver).run()
    if status == "interrupted":
        raise KeyboardInterrupt
    return status == "optimal"


def _report(driver: Driver, status: Status, gains: Strengthening) -> PresolveReport:
    problem, start, cuts = driver.state.problem, gains.incumbent, gains.linear_cuts
    shown, program = problem.in_model_sense, problem.program.with_products(gains.new_products)
    objective = None if start is None else shown(problem.objective_at(start))
    tightened = tuple(tightenings(problem.extraction, own_bounds(problem, gains)))
    has_added = bool(tightened or cuts) or gains.bound is not None
    return PresolveReport(
        initial_bound=shown(driver.native.root_bounds[0]) if driver.has_searched else None,
        bound=shown(driver.state.bound),
        cuts=len(cuts),
        rounds=gains.rounds,
        seconds=0.0,
        tightened=tightened,
        inequalities=tuple(describe(program, [*cuts])),
        notes=(*_notes(driver, status, gains, objective, has_added), *driver.native.block_notes),
        statistics=gains.statistics,
        objective=objective,
        is_optimal=status == "optimal",
    )


def _notes(
    driver: Driver, status: Status, gains: Strengthening, objective: float | None, has_added: bool
) -> Iterator[str]:
    if status in ("infeasible", "unbounded"):
        yield f"Nothing was added: the model is {status}. pyomo_bilincut.solve says more."
        return
    if gains.hazard:
        yield hazard_note(driver.state.problem.program, gains.hazard)
        if gains.incumbent is None:
            yield "The variables keep their values, since a start can have the same effect."
            return
    worth = "" if objective is None else f", of value {objective:.8g}"
    if gains.incumbent is None:
        yield "No solution was found, so the variables keep their values."
    elif status == "optimal":
        yield f"The variables hold a solution{worth}, which is proved optimal."
    else:
        yield f"The variables hold a start{worth}. Pass it to the solver."
    if status == "optimal" and driver.has_rescaled:
        yield (
            "The model has very large or very small numbers, which can mislead a solver. "
            "If yours ends at another value, trust this one, and rescale the model."
        )
    if gains.hazard:
        return
    if _is_far(driver):
        yield (
            "No cut or bound was added, as the variables are so far from 0 that a solver can be "
            "wrong. Measure them from a point within their bounds, or use pyomo_bilincut.solve."
        )
    elif not has_added:
        reason = "none would help" if driver.has_searched else "the solver needs none"
        yield f"No cut or bound was added, as {reason}."
    else:
        yield (
            "The model keeps an optimal solution, but not every feasible one. "
            "After any change to it, apply the transformation again."
        )
