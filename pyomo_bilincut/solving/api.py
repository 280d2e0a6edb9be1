"""`solve` and `compare`."""

from __future__ import annotations

import logging
import math
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.parameters import CutKind
from pyomo_bilincut.core.status import Status
from pyomo_bilincut.diagnosis.conflict import NAME as CONFLICT
from pyomo_bilincut.diagnosis.conflict import conflict_of
from pyomo_bilincut.engines.options import Options
from pyomo_bilincut.modeling.intake.named_blocks import named_blocks
from pyomo_bilincut.modeling.suffixes import load_suffixes, suffix_entries, wants_prices
from pyomo_bilincut.modeling.verify import held_point
from pyomo_bilincut.options import Rule
from pyomo_bilincut.reductions.pipeline import Method
from pyomo_bilincut.solving.driver import Driver
from pyomo_bilincut.solving.journal import Callback, Journal
from pyomo_bilincut.solving.last_solve import COMPARING, LastSolve
from pyomo_bilincut.solving.loading import driver_for, loaded
from pyomo_bilincut.solving.outcome import nearest_miss, result_of
from pyomo_bilincut.solving.prices import Pricer
from pyomo_bilincut.solving.progress import status_line
from pyomo_bilincut.solving.result import Comparison, Interrupted, Result

logger = logging.getLogger("pyomo_bilincut")


def solve(
    model: Any,
    solver: Any = "auto",
    cuts: CutKind | None = "hull",
    time_limit: float | None = None,
    gap: float = 1e-4,
    threads: int | None = None,
    tee: bool = False,
    solver_options: Mapping[str, Any] | None = None,
    seed: int = 0,
    *,
    work_limit: float | None = None,
    disjunctions: Method = "auto",
    blocks: Any = True,
    solutions: int = 1,
    callback: Callback | None = None,
    jobs: int = 1,
    scheduler: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Result:
    """Solve `model` to global optimality with cuts, and load the best point into its variables.

    `solver` is "auto", "gurobi", "scip", or any other Pyomo solver name or object. `cuts` is
    "hull", "cover" or `None`. `time_limit` covers the whole call. Nothing in the model changes
    but the values of its free variables, and those only if a feasible point was found. Values
    that are feasible already are a warm start, and only a better point replaces them.
    `work_limit` ends the call at the same place in every run; a unit is about a second.
    Disjunctions are solved too, and their indicator variables get values. The result has up to
    `solutions` distinct ones. `callback` is given each better bound and solution, and ends the
    solve by returning True. `jobs` local processes share the search, or the workers of the Dask
    `scheduler`, which is an address or a client. The solve is saved to `checkpoint` as it goes,
    and resumes from that file. `blocks` names the periods, scenarios or sites, as Blocks or by an
    index Set. With True they are found, and with False the model is not split.
    """
    options = Options(
        cuts,
        time_limit,
        gap,
        threads,
        tee,
        solver_options,
        seed,
        work_limit,
        disjunctions,
        solutions,
        blocks=named_blocks(blocks, model),
        jobs=jobs,
        scheduler=scheduler,
        checkpoint=checkpoint,
    )
    pricer = Pricer(options) if wants_prices(model) else None
    return solved(
        model, solver, options, load=True, callback=callback, remembers=True, pricer=pricer
    )


def compare(
    model: Any,
    solver: Any = "auto",
    cuts: CutKind | None = "hull",
    time_limit: float | None = None,
    gap: float = 1e-4,
    threads: int | None = None,
    tee: bool = False,
    solver_options: Mapping[str, Any] | None = None,
    seed: int = 0,
    *,
    work_limit: float | None = None,
    disjunctions: Method = "auto",
) -> Comparison:
    """Solve `model` without cuts and then with them, leaving it as it was.

    The arguments are those of `solve`. Each side has the whole `time_limit` and the same start.
    """
    options = Options(
        cuts, time_limit, gap, threads, tee, solver_options, seed, work_limit, disjunctions
    )
    # Loading the model once, off the clock, settles "auto" and imports the solver for both.
    scaling, engine, note = loaded(model, solver, replace(options, tee=False), Budget())
    engine.close()
    solver, problem = engine.name if solver == "auto" else solver, scaling.problem

    baseline = solved(model, solver, replace(options, cuts=None), load=False, note=note)
    try:
        strengthened = solved(model, solver, options, load=False, note=note)
    except KeyboardInterrupt as stop:
        raise Interrupted(baseline, *getattr(stop, "results", ())) from None
    is_warm = held_point(problem) is not None
    comparison = Comparison(baseline, strengthened, problem.extraction.maximize, is_warm)
    if comparison.contradiction:
        logger.error("CONTRADICTION: %s. Trust neither result.", comparison.contradiction)
    return comparison


def solved(
    model: Any,
    solver: Any,
    options: Options,
    *,
    load: bool,
    note: str = "",
    callback: Callback | None = None,
    remembers: bool = False,
    rescues: bool = False,
    pricer: Pricer | None = None,
    absolute_gap: float = 0.0,
) -> Result:
    """A call that `rescues` loads its best solution only if it ends by an error or by Ctrl-C."""
    Rule("a function of one argument", callable).or_none().check("callback", callback)
    # A solver's own options can change what its bound means, and more solutions need a search.
    remembers &= isinstance(solver, str) and not options.solver_options
    remembers &= bool(options.cuts) and options.solutions == 1
    # Without a Suffix, prices wait until they are asked for.
    prompt_pricer = pricer if wants_prices(model) else None
    options = prompt_pricer.leaving_room(options) if prompt_pricer else options
    with status_line("bilincut", not options.tee):
        driver, run = _prepared(model, solver, options)
        state = driver.state
        state.notes.append(note)
        state.absolute_gap = absolute_gap
        if pricer is not None:
            pricer.read(state.problem.statement)
        journal = Journal(driver, callback)
        remembers &= driver.budget.has_time_for(COMPARING, state.problem.node_count)
        last = LastSolve(model, driver) if remembers else None
        status: Status = "interrupted"
        try:
            status, miss = run(journal.note_step), None
            if status in ("time_limit", "error") and state.point is None:
                try:
                    miss = nearest_miss(driver)
                    status = status if state.point is None else driver.status()
                except KeyboardInterrupt:
                    status = "interrupted"
        finally:
            is_cut_off = journal.error is not None or status == "interrupted"
            point = None if status in ("infeasible", "unbounded") else state.point
            if point is not None and (load or (rescues and is_cut_off)):
                state.problem.load(point)
        if journal.error is not None:
            raise journal.error
        if last is not None:
            last.supersede()
        if point is not None and not is_cut_off and (load or prompt_pricer):
            levels = partial(state.problem.statement.levels_at, point)
            prices = prompt_pricer.of(0, levels(), driver.budget) if prompt_pricer else None
            if load:
                load_suffixes(model, suffix_entries(model, levels(), prices))
        conflict = None
        if status == "infeasible" and CONFLICT not in options.disabled:
            try:
                decide = partial(_is_infeasible, solver, options)
                conflict = conflict_of(state.problem, decide, driver.budget)
            except KeyboardInterrupt:
                raise Interrupted(result_of(driver, status)) from None
        result = result_of(driver, status, conflict, miss)
    journal.note_result(result)
    if status == "interrupted" and not journal.is_stopped:
        raise Interrupted(result)
    return result


def _prepared(
    model: Any, solver: Any, options: Options
) -> tuple[Driver, Callable[[Callable[[], Any]], Status]]:
    if options.jobs == 1 and options.scheduler is None and options.checkpoint is None:
        driver = driver_for(model, solver, options, Driver, moves_origin=True)
        return driver, driver.run
    from pyomo_bilincut.solving.concurrent.coordinator import Coordinator

    coordinator = Coordinator(model, solver, options)
    return coordinator.driver, coordinator.run


def _is_infeasible(solver: Any, options: Options, model: Any, budget: Budget) -> bool | None:
    """For a trial in the search for a conflict."""
    if budget.is_spent:
        return None
    seconds = budget.seconds_left if budget.seconds_left < math.inf else None
    limits = replace(options, time_limit=seconds, work_limit=budget.work_left)
    limits = replace(limits, tee=False, solutions=1)
    driver = driver_for(model, solver, limits, Driver, moves_origin=True)
    if (status := driver.run()) == "interrupted":
        raise KeyboardInterrupt
    budget.settle(driver.budget)
    return False if driver.state.point is not None else status == "infeasible" or None
