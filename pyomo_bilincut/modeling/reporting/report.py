"""What a transformation did, as plain data that prints in a few lines."""

from __future__ import annotations

import json
import logging
import math
import uuid
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, TypeVar

from pyomo.common.collections import ComponentSet
from pyomo.core import Constraint

from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.statistics import RoundSummary, Tally, table
from pyomo_bilincut.core.strengthening import Danger, Hazard, Strengthening
from pyomo_bilincut.model.text import NAMES_SHOWN, some
from pyomo_bilincut.modeling.forms.selection import CLEARED, cuts_to_write, tightened_variables
from pyomo_bilincut.modeling.forms.small_rows import RESCALED
from pyomo_bilincut.modeling.intake.components import every
from pyomo_bilincut.modeling.intake.extraction import Extraction
from pyomo_bilincut.modeling.intake.kinds import kind_of
from pyomo_bilincut.modeling.reporting.cut_text import Cut, describe
from pyomo_bilincut.modeling.reporting.reasons import Row, explain_all, left_out
from pyomo_bilincut.stored import Record

logger = logging.getLogger("pyomo_bilincut")
ReportKind = TypeVar("ReportKind", bound="Report")

# A bound that moves by less than this, relative, has moved by the LP's tolerances alone.
NO_PROGRESS = 1e-6
# A bound this near 0 is 0, less the margin that was left for rounding.
NOISE = 1e-9
CONFLICT_NAMES_SHOWN = 20
INFEASIBLE_NOTE = "The model is infeasible: even its relaxation has no point."
NO_HELP_NOTE = "The cuts do not help this model"

_OR_SOLVE = ", or use pyomo_bilincut.solve, which checks each answer"
# Each danger's cause and its remedy.
_DANGERS = {
    Danger.SLIVER: (
        "the constraints confine {variables} to a range of less than 1e-4",
        "Use a smaller unit for such a variable",
    ),
    Danger.PENALTY: (
        "the cost of {variables} is over 1e5 times the objective's size",
        f"Lower that penalty{_OR_SOLVE}",
    ),
    Danger.FAINT_COST: (
        "the cost of {variables} is below 1e-5",
        f"Multiply the objective until it is not{_OR_SOLVE}",
    ),
    Danger.HUGE_BOUND: (
        "a bound of {variables} is above 1e15 in a model with integers",
        f"Remove that bound or give a tight one{_OR_SOLVE}",
    ),
    Danger.FAINT_ENTRY: (
        "a coefficient of {rows} is below 1e-9",
        f"Multiply such a constraint, or use larger units for its variables{_OR_SOLVE}",
    ),
    Danger.HYPERBOLA: (
        "Gurobi can misjudge {rows}, whose only product has a coefficient other than 1",
        f"Divide such a constraint by that coefficient{_OR_SOLVE}",
    ),
    Danger.ENTROPY: (
        "SCIP can fail on {rows}, where a variable that can be 0 multiplies its logarithm",
        f"Bound that variable from 1e-9{_OR_SOLVE}",
    ),
    Danger.ROUNDED_BOUND: (
        "SCIP can misjudge {rows}, which the variables' bounds miss by a rounding error",
        f"Round such a bound outwards{_OR_SOLVE}",
    ),
}


@dataclass(frozen=True)
class Tightening(Record):
    """A variable's own bounds, and those derived for it. `None` is no bound."""

    name: str
    before: tuple[float | None, float | None]
    after: tuple[float | None, float | None]


@dataclass(frozen=True, repr=False)
class Report(Record):
    """What a transformation did. Bounds are in the objective's own sense, or `None`."""

    initial_bound: float | None
    bound: float | None
    cuts: int
    rounds: int
    seconds: float
    rows: tuple[Row, ...] = ()
    tightened: tuple[Tightening, ...] = ()
    # The cuts themselves, in the order of the block's `cuts`.
    inequalities: tuple[Cut, ...] = ()
    # The components that `bilincut.relax` left out of the convex model.
    dropped: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    # Ties the report to its block, in clones and pickles too.
    _token: str = field(default_factory=lambda: uuid.uuid4().hex, compare=False)
    # What each separator, propagator and heuristic cost and found.
    statistics: tuple[Tally, ...] = field(default=(), compare=False)
    # The constraints that were added beside the cuts: derived bounds, and all others.
    bound_rows: int = 0
    other_rows: int = 0

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain JSON values, without the inequalities."""
        kept = _fields_of(self)
        del kept["inequalities"], kept["_token"]
        return json.loads(json.dumps(kept, default=_fields_of))

    def __deepcopy__(self, memo: dict[int, Any]) -> Report:
        return self  # It cannot change, so a model's clones may share it.

    def __repr__(self) -> str:
        return (
            f"Report(initial_bound={self.initial_bound}, bound={self.bound}, cuts={self.cuts}, "
            f"rounds={self.rounds}, seconds={self.seconds:.2f})"
        )

    def __str__(self) -> str:
        further = {"bound": self.bound_rows, "other constraint": self.other_rows}
        added = [_count(self.cuts, "cut"), *(_count(n, noun) for noun, n in further.items() if n)]
        listed = " and ".join(filter(None, [", ".join(added[:-1]), added[-1]]))
        lines = [f"Added {listed} in {_count(self.rounds, 'round')} ({self.seconds:.2f} s)."]
        if self.initial_bound is not None or self.bound is not None:
            lines.append(f"Bound: {_shown(self.initial_bound)} before, {_shown(self.bound)} after.")
        if self.rows:
            found, used = len(self.rows), sum(row.used for row in self.rows)
            lines.append(
                f"Nonlinear constraints: {found} found, {used} used, {found - used} skipped."
            )
            lines += self._skipped()
        if self.tightened:
            names = some([entry.name for entry in self.tightened])
            lines.append(f"Bounds tightened on {_count(len(self.tightened), 'variable')}: {names}.")
        if self.dropped:
            lines.append(f"Dropped from the convex model: {some(self.dropped)}.")
        if telling := [each for each in self.statistics if each.finds or "compiling" in each.name]:
            lines.append(table(telling))
        return "\n".join([*lines, *self.notes])

    def _skipped(self) -> Iterator[str]:
        groups: dict[tuple[str | None, str | None], list[Row]] = {}
        for row in self.rows:
            if not row.used:
                groups.setdefault((row.category, row.remedy), []).append(row)
        for (category, remedy), rows in groups.items():
            first = rows[0]
            is_shared = all(row.reason == first.reason for row in rows)
            reason = first.reason if is_shared else f"in {first.name}, {first.reason}"
            yield f"  {len(rows)} {category} ({some([row.name for row in rows])}): {reason}."
            yield f"    Remedy: {remedy}"


def _fields_of(record: Any) -> dict[str, Any]:
    """Not `vars`: a record from an older pickle has its newer fields from its class."""
    return {each.name: getattr(record, each.name) for each in fields(record)}


def with_counts(report: ReportKind, blocks: Sequence[Any]) -> ReportKind:
    """The report, with the number of constraints that these blocks add beside the cuts."""
    rows = [row for block in blocks for each in every(block, Constraint) for row in each.values()]
    bounds = sum(row.active for block in blocks for row in block.derived_bounds.values())
    others = sum(row.active for row in rows) - bounds - report.cuts
    return replace(report, bound_rows=bounds, other_rows=max(others, 0))


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def _shown(bound: float | None) -> str:
    return "none" if bound is None else f"{_denoised(bound):.8g}"


def _denoised(bound: float) -> float:
    return 0.0 if abs(bound) < NOISE else bound


def _finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def conflict_note(extraction: Extraction, conflict: list[int]) -> str:
    note = INFEASIBLE_NOTE
    if not conflict:
        return note
    owners = ComponentSet(extraction.constraints[row] for row in conflict)
    names = some([owner.name for owner in owners], shown=CONFLICT_NAMES_SHOWN)
    return f"{note} These cannot hold together within the variables' bounds: {names}."


def hazard_note(program: QuadraticProgram, hazard: Hazard) -> str:
    cause, remedy = _DANGERS[hazard.danger]
    names = program.row_names if "{rows}" in cause else program.variable_names
    blamed = some([each if isinstance(each, str) else names[each] for each in hazard.culprits])
    cause = cause.format(rows=blamed, variables=blamed)
    return f"Nothing was added, as {cause}, and cuts can then lead to a false answer. {remedy}."


def _verdict(
    program: QuadraticProgram, found: Strengthening, rows: list[Row], cuts: int
) -> str | None:
    """Why the cuts do not help, if they do not."""
    if not any(row.used for row in rows):
        also = ", and none was found for its objective" * bool(program.cost[program.size :].any())
        reason = "it has no nonlinear constraint"
        if rows:
            reason = f"its {_count(len(rows), 'nonlinear constraint')} can give none"
        return None if cuts else reason + also
    if not cuts:
        return "none was found that is worth adding"
    before, after = _finite(found.initial_bound), _finite(found.bound)
    # The first bound has the rows that were multiplied through already.
    if before is None or after is None or any(cut.kind == CLEARED for cut in found.linear_cuts):
        return None
    has_moved = _denoised(after) - _denoised(before) > NO_PROGRESS * max(abs(before), abs(after))
    return None if has_moved else "they leave its bound where it was"


def _notes(
    extraction: Extraction, found: Strengthening, rows: list[Row], cuts: int, searched: bool
) -> Iterator[str]:
    if found.conflict is not None:
        yield conflict_note(extraction, found.conflict)
        return
    if extraction.deactivated is not None:
        name = extraction.deactivated.name
        yield f"'{name}' is deactivated, so none of its constraints was read. Activate it first."
        return
    if other := extraction.other:
        names = some([f"{part.name} ({kind_of(part)})" for part in other[:NAMES_SHOWN]], len(other))
        yield f"The cuts and the bound are valid, but make no use of: {names}."
    if not extraction.objectives:
        yield "There is no bound, as the model has no active objective."
    elif extraction.objective is None:
        yield "There is no bound, as several objectives are active. Deactivate all but one."
    elif not extraction.program.has_objective:
        name, reason = extraction.objective.name, extraction.why_unread(extraction.objective)
        yield f"There is no bound, as the objective {name} is left out: {reason}."
    elif _finite(found.bound) is None and not found.hit_time_limit:
        yield "The relaxation gives no finite bound. Give bounds to the variables that lack them."
    if small := [cut.sources[0] for cut in found.linear_cuts if cut.kind == RESCALED]:
        names = some([extraction.program.row_names[row] for row in dict.fromkeys(small)])
        yield (
            f"These constraints are too small for a solver's tolerance, and got larger copies: "
            f"{names}. A solver can still err on them: multiply each until its terms are near 1."
        )
    if found.hazard:
        yield hazard_note(extraction.program, found.hazard)
    elif found.hit_time_limit:
        yield "The time limit stopped the search: more time may give a better bound."
    elif searched and (verdict := _verdict(extraction.program, found, rows, cuts)):
        yield f"{NO_HELP_NOTE}: {verdict}."


def tightenings(extraction: Extraction, found: Strengthening) -> Iterator[Tightening]:
    """Those of the user's variables, and of the parts of the model."""
    program = extraction.program
    for index in tightened_variables(program, found):
        if not len(extraction.variables) <= index < extraction.first_auxiliary:
            before, after = (
                (_finite(b.lower[index]), _finite(b.upper[index])) for b in (program, found)
            )
            yield Tightening(program.variable_names[index], before, after)


def make_report(
    extraction: Extraction,
    strengthening: Strengthening,
    seconds: float,
    *,
    conic: bool,
    searched: bool = True,
    read_apart: Container[Any] = (),
) -> Report:
    """The report of a search. `searched` is false where no cuts were asked for.

    The rows `read_apart` are in Disjuncts that have reports of their own.
    """
    program = extraction.program.with_products(strengthening.new_products)
    cuts = cuts_to_write(strengthening, conic=conic)
    rows = [*explain_all(extraction, strengthening, cuts), *left_out(extraction, read_apart)]
    before, after = (
        extraction.in_model_sense(_finite(bound)) if program.has_objective else None
        for bound in (strengthening.initial_bound, strengthening.bound)
    )
    return Report(
        initial_bound=before,
        bound=after,
        cuts=len(cuts),
        rounds=int(strengthening.rounds),
        seconds=seconds,
        rows=tuple(rows),
        tightened=tuple(tightenings(extraction, strengthening)),
        inequalities=tuple(describe(program, cuts)),
        notes=tuple(_notes(extraction, strengthening, rows, len(cuts), searched)),
        statistics=strengthening.statistics,
    )


def round_reporter(extraction: Extraction, tee: bool) -> Callable[[RoundSummary], None]:
    """Log a line a round, and print it too if `tee`."""

    def report_round(progress: RoundSummary) -> None:
        bound = _finite(progress.bound) if extraction.program.has_objective else None
        line = (
            f"bilincut round {progress.round:>3}: "
            f"bound {_shown(extraction.in_model_sense(bound)):>14}, "
            f"{progress.cuts:>5} cuts, {progress.seconds:6.2f} s"
        )
        logger.debug(line)
        if tee:
            print(line, flush=True)

    return report_round
