"""One application of a transformation: extract, strengthen, write, report. All of it or none."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Literal

from pyomo.common.collections import ComponentSet
from pyomo.common.config import ConfigDict
from pyomo.core.base.block import BlockData

from pyomo_bilincut.core.budget import Budget, Stopwatch
from pyomo_bilincut.core.convexity import has_spatial_gap
from pyomo_bilincut.core.parameters import CutKind, Parameters
from pyomo_bilincut.core.statistics import table
from pyomo_bilincut.decomposition.cuts import with_block_cuts
from pyomo_bilincut.model.curvature import seems_convex
from pyomo_bilincut.model.model import Model
from pyomo_bilincut.model.nonlinear import has_derivatives, nonlinear_program
from pyomo_bilincut.modeling import blocks, conflicts, disjunct_cuts
from pyomo_bilincut.modeling.forms.convex_form import build_convex_block, require_boundable
from pyomo_bilincut.modeling.forms.cut_block import (
    CutBlock,
    assumptions_of,
    build_cut_block,
    write_complementarity,
)
from pyomo_bilincut.modeling.forms.hazards import screened
from pyomo_bilincut.modeling.forms.selection import in_own_terms
from pyomo_bilincut.modeling.forms.small_rows import with_rescaled_rows
from pyomo_bilincut.modeling.intake.extraction import Extraction, extract
from pyomo_bilincut.modeling.reporting.report import (
    NO_HELP_NOTE,
    Report,
    conflict_note,
    logger,
    make_report,
    round_reporter,
    with_counts,
)
from pyomo_bilincut.search.branch_and_cut import strengthen
from pyomo_bilincut.search.root import dominant_network

# Writing the block and the report takes up to about this many times as long as extraction, and at
# most this share of the time left is kept for it. A convex model has rows for every product.
WRITING, WRITING_CONVEX = (6.0, 0.5), (12.0, 0.8)
# The work of a call with no limit, up to this many variables. It grows in proportion from there.
USUAL_WORK, USUAL_SIZE = 7.0, 1000
_CONVEX_NOTE = (
    "No cut was added: the model's formulas are convex, and cuts would hide that from a solver. "
    "pyomo_bilincut.solve makes use of it."
)


def apply(
    model: BlockData,
    config: ConfigDict,
    budget: Budget,
    *,
    cuts: CutKind | None,
    form: Literal["conic", "linear", "convex"],
) -> Report:
    """Replace any earlier cuts on `model`."""
    earlier = blocks.blocks_in_force(model)
    with ExitStack() as undo:
        blocks.suspend(earlier, undo)
        reading = Stopwatch()
        read = partial(extract, model, targets=config.targets)
        extraction = read(fixed_are_constants=config.assume_fixed_vars_permanent)
        if cuts == "hull" and _has_free_loads(extraction):
            extraction = read(fixed_are_constants=True)
        disjuncts = [] if form == "convex" else disjunct_cuts.candidates(model, extraction)
        as_written = extraction.model
        extraction = extraction.in_factorable_form(spare_quadratic=form != "convex")
        is_spared = form != "convex" and _hides_convexity(as_written, extraction)
        if form == "convex":
            require_boundable(extraction)
        cost, share = WRITING_CONVEX if form == "convex" else WRITING
        budget = budget.leaving(min(cost * reading.seconds, share * budget.seconds_left))
        if config.time_limit is None and config.work_limit is None:
            size = max(len(extraction.variables) / USUAL_SIZE, 1.0)
            budget = budget.step(USUAL_WORK * size * (1 + bool(disjuncts)))
        parameters = Parameters(
            cuts=cuts,
            max_rounds=config.max_rounds if cuts and not is_spared else 0,
            tighten_bounds=config.tighten_bounds,
            seed=config.seed,
            for_plain_solve=form != "convex",
        )
        inner = disjunct_cuts.cut_each(
            disjuncts, extraction, parameters, budget, conic=form == "conic"
        )
        found = strengthen(
            extraction.program, parameters, budget, round_reporter(extraction, config.tee)
        )
        if found.conflict is not None:
            rows = conflicts.conflicting_rows(extraction, found.conflict, parameters, budget)
            found = replace(found, conflict=rows)
            logger.warning(conflict_note(extraction, rows))
        searched = parameters.max_rounds != 0
        found = found if form == "convex" else screened(extraction, found)
        found, notes = with_block_cuts(extraction.model, config.blocks, found, parameters, budget)
        notes += [_CONVEX_NOTE] * is_spared
        if form != "convex":
            inner = [] if found.hazard else inner
            if searched or is_spared:
                found = with_rescaled_rows(extraction.program, found)
            found = in_own_terms(extraction, found, clears=searched and cuts == "hull")

        read_apart = ComponentSet(row for each in inner for row in each.rows)
        report = make_report(
            extraction, found, 0.0, conic=form != "linear", searched=searched, read_apart=read_apart
        )
        report = disjunct_cuts.added_to(replace(report, notes=(*report.notes, *notes)), inner)
        if config.tee and found.statistics:
            print(table(found.statistics), flush=True)
        if form == "convex":
            network = dominant_network(extraction.program) if cuts == "hull" else None
            whole = extraction.with_products(found.new_products)
            block = build_convex_block(
                model, whole, found, network, relax_integers=config.relax_integers
            )
            report = _with_losses(report, extraction, block)
        else:
            block = build_cut_block(extraction, found, conic=form == "conic")
            write_complementarity(block, extraction)
            report = _with_better_way(report, extraction, cuts)
        block.ledger.assumptions = assumptions_of(model, extraction, block)
        written = [(each.disjunct, each.block) for each in inner if each.block is not None]
        block.ledger.inner = tuple(each for _, each in written)

        blocks.discard(earlier, undo)
        for owner, each in [(model, block), *written]:
            blocks.install(owner, each, undo)
        report = with_counts(report, [block, *block.ledger.inner])
        report = replace(report, seconds=budget.seconds)
        block.ledger.report = report
        undo.pop_all()
    return report


def _has_free_loads(extraction: Extraction) -> bool:
    """Fixed variables with no bounds, beside a reference angle, would leave a network no cut."""
    count = sum(each.fixed and each.bounds == (None, None) for each in extraction.variables)
    return count > 1 and bool(dominant_network(extraction.in_factorable_form().program))


def _hides_convexity(as_written: Model, extraction: Extraction) -> bool:
    """Whether its formulas are convex, though their parts are not, as in `x/(c - x)`."""
    has_parts = extraction.factorisation is not None and has_derivatives(as_written)
    is_convex = has_parts and seems_convex(nonlinear_program(as_written))
    return is_convex and has_spatial_gap(extraction.program)


def _with_better_way(report: Report, extraction: Extraction, cuts: CutKind | None) -> Report:
    """Where no cut helps a model that may be hard, name the entry point that has more to offer."""
    program = extraction.program
    is_hard = program.cost[program.size :].any() or any(r.category != "convex" for r in report.rows)
    if not (is_hard and any(note.startswith(NO_HELP_NOTE) for note in report.notes)):
        return report
    note = "Try pyomo_bilincut.solve, which also finds solutions, bounds by them, and branches."
    if cuts == "cover":
        note = "Try bilincut.hull, which has more kinds of cut."
    return replace(report, notes=(*report.notes, note))


def _with_losses(report: Report, extraction: Extraction, block: CutBlock) -> Report:
    """Add what the convex model lacks."""
    dropped = tuple(part.name for part in (*extraction.nonlinear, *extraction.other))
    relaxed = len(block.ledger.domains)
    notes = [f"Integer variables made continuous: {relaxed}."] if relaxed else []
    return replace(report, dropped=dropped, notes=(*report.notes, *notes))
