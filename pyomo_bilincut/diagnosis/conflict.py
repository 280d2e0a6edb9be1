"""A few of the user's constraints and bounds that cannot hold together.

The search starts from the rows that the proof used. Each trial is a small model of its own, which
its relaxation decides, or else a solve. The Disjunctions stay throughout.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from pyomo_bilincut.core.budget import Budget, Work
from pyomo_bilincut.core.tolerances import INTEGRALITY_TOLERANCE
from pyomo_bilincut.diagnosis.names import listed
from pyomo_bilincut.errors import BilincutError
from pyomo_bilincut.model.nonlinear import has_derivatives
from pyomo_bilincut.modeling import conflicts
from pyomo_bilincut.modeling.conflicts import LEAST_WORK, shrunk
from pyomo_bilincut.modeling.intake.components import names_of
from pyomo_bilincut.modeling.problem import Problem
from pyomo_bilincut.modeling.solution import violations_at
from pyomo_bilincut.modeling.submodels import Restriction, Submodels, restrictions_of
from pyomo_bilincut.modeling.verify import guess
from pyomo_bilincut.stored import Record

NAME = "conflict"
# Whether a solve proves a model infeasible. None if it finds neither a proof nor a point.
Decide = Callable[[Any, Budget], bool | None]

# A unit is a row, a bound or a domain of a trial.
WRITING = Work("writing a trial", 4e-3, 1e-4)
# Finding the rows may take the work of writing each row this often.
MOST_WRITINGS = 30
# The share of the work that is left which one relaxation or solve may take.
TRIAL_SHARE = 0.25


@dataclass(frozen=True)
class Conflict(Record):
    """These are proved infeasible together, given the Disjunctions."""

    constraints: tuple[str, ...]
    # Such as "x <= 4", or "x == 2" for a fixed variable.
    bounds: tuple[str, ...]
    # Whether it was proved that none of the constraints and bounds can be left out.
    is_minimal: bool
    # Such as "n is integer" or "on is binary".
    domains: tuple[str, ...] = ()

    def __str__(self) -> str:
        if not (self.constraints or self.bounds):
            return "The Disjunctions or the domains of the variables allow no solution."
        # A mistyped bound is likely to differ from the rest of its component.
        uses = Counter(bound.rpartition(" ")[2] for bound in self.bounds)
        bounds = sorted(self.bounds, key=lambda bound: uses[bound.rpartition(" ")[2]])
        lines = ["These cannot hold together:"]
        for title, names in (("Constraints", self.constraints), ("Bounds", bounds)):
            lines += [f"  {title}: {listed(names)}"] if names else []
        doubt = "Some of them may play no part."
        lines.append("Each of them is needed for that." if self.is_minimal else doubt)
        if self.domains:
            lines.append(f"The proof uses that {listed(self.domains)}.")
        return "\n".join(lines)


def conflict_of(problem: Problem, decide: Decide, call: Budget) -> Conflict | None:
    """Of a problem that is proved infeasible. None if there is no work left for it."""
    if empty := _empty_range(problem):
        return _conflict([], empty, is_minimal=True)
    size, effort = len(problem.program.rows) + problem.node_count, max(LEAST_WORK, call.spent)
    if call.is_spent or not call.has_time_for(conflicts.READING, size):
        return None
    parts, searched = Submodels(problem.statement), problem.extraction.in_factorable_form()
    budget = call.step(min(effort + MOST_WRITINGS * WRITING.of(size), call.left))
    used = conflicts.rows_of_the_proof(searched.program, budget.share(0.5))
    blamed = [searched.program.row_names[row] for row in used or ()]
    if used is None and has_derivatives(problem.model):
        # The proof took cuts or branching. What the nearest miss breaks tells where.
        from pyomo_bilincut.diagnosis.nearest_miss import least_infeasible

        miss = least_infeasible(problem.model, [guess(problem)], budget.share(TRIAL_SHARE))
        blamed = [name for name, _ in violations_at(problem, miss)]
    numbers = {name: number for number, name in enumerate(names_of(parts.rows))}
    # Where a relaxation shows it, most trials need no solve.
    proves = partial(_is_infeasible, parts, decide)
    screens = partial(_is_infeasible, parts, decide if used is None else None)
    rows = conflicts.infeasible_rows(
        len(parts.rows),
        [numbers[name] for name in blamed if name in numbers],
        lambda row: map(id, parts.variables_in(row)),
        lambda rows, step: screens([*rows, *parts.restrictions(rows)], step),
        budget,
    )
    if len(rows) == len(parts.rows) and not call.has_time_for(WRITING, len(rows)):
        return None

    budget, kinds = call.step(min(effort, call.left)), defaultdict(list)
    for each in (restrictions := parts.restrictions(rows)):
        kinds[id(each.variable.parent_component()), each.relation].append(each)
    domains = [each for each in restrictions if each.relation == "is"]
    # The bounds on one side of a component tend to be needed together, or not at all.
    sides = [kind for (_, relation), kind in kinds.items() if relation != "is"]
    sides, _ = shrunk(
        sides, lambda kept, step: screens([*rows, *domains, *chain(*kept)], step), budget
    )
    members: list[Any] = [*sorted(rows), *chain(*sides)]
    members, is_minimal = shrunk(
        members, lambda kept, step: proves(kept + domains, step), budget, 1
    )
    domains, _ = shrunk(domains, lambda kept, step: proves(members + kept, step), budget)
    needed = [parts.rows[member] for member in members if isinstance(member, int)]
    names = [row.name for row in needed if not hasattr(row, "disjuncts")]
    return _conflict(names, [m for m in members if not isinstance(m, int)] + domains, is_minimal)


def _is_infeasible(
    parts: Submodels, decide: Decide | None, members: list[Any], budget: Budget
) -> bool | None:
    """The members are restrictions, and the numbers of rows."""
    if WRITING.of(len(members)) > budget.left:
        budget.charge(WRITING)
        return None
    budget.charge(WRITING, len(members))
    rows = [member for member in members if isinstance(member, int)]
    trial = parts.model_of(rows, [member for member in members if not isinstance(member, int)])
    try:
        program = Problem(trial, "hull").extraction.in_factorable_form().program
        if conflicts.blamed_by_relaxation(program, budget.share(TRIAL_SHARE)) is not None:
            return True
        return decide(trial, budget.share(TRIAL_SHARE)) if decide else None
    except BilincutError:  # A Disjunct needs a bound that is left out.
        return None


def _empty_range(problem: Problem) -> list[Restriction]:
    """What leaves one variable no value, if anything does."""
    program = problem.statement.extraction.program
    least = np.where(program.integer, np.ceil(program.lower - INTEGRALITY_TOLERANCE), program.lower)
    for at in np.flatnonzero(least > program.upper + INTEGRALITY_TOLERANCE).tolist():
        return restrictions_of(problem.variables[at])
    return []


def _conflict(names: list[str], restrictions: list[Restriction], is_minimal: bool) -> Conflict:
    bounds = tuple(str(each) for each in restrictions if each.relation != "is")
    domains = tuple(str(each) for each in restrictions if each.relation == "is")
    return Conflict(tuple(names), bounds, is_minimal, domains)
