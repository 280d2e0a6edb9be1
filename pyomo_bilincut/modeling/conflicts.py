"""Shrink an infeasible set of constraints. Whenever that stops, what is left is proved infeasible.

The rows that a relaxation blames are only a hint: it may have used bounds that came from others.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from pyomo.common.collections import ComponentSet

from pyomo_bilincut.core.budget import Budget, Work
from pyomo_bilincut.core.parameters import Parameters
from pyomo_bilincut.modeling.intake.extraction import Extraction, extract_rows
from pyomo_bilincut.modeling.intake.leaves import identify_variables
from pyomo_bilincut.modeling.intake.polynomials import expression_of

Member = TypeVar("Member")

# A unit is an entry of a row.
READING = Work("reading for a conflict", 3e-3, 1.5e-5)
# The search for a conflict may take as much work as proving infeasibility did, or this much.
LEAST_WORK = 2.0
MCCORMICK = Parameters(cuts=None, max_rounds=0, threads=1)


def budget_for_a_conflict(call: Budget) -> Budget:
    return call.step(min(max(LEAST_WORK, call.spent), call.left))


def shrunk(
    members: Sequence[Member],
    is_infeasible: Callable[[list[Member]], bool | None],
    budget: Budget,
    longest: int | None = None,
) -> tuple[list[Member], bool]:
    """Fewer of the members, and whether each of those was shown to be needed.

    The test gives None if it cannot tell. Ever shorter runs are left out, the last first.
    """
    kept, length = list(members), 2 * (longest or len(members))
    while True:
        length, is_needed = max(min(length, len(kept)) // 2, 1), True
        for start in reversed(range(0, len(kept), length)):
            if budget.is_spent:
                return kept, False
            verdict = is_infeasible(rest := kept[:start] + kept[start + length :])
            kept = rest if verdict else kept
            is_needed &= verdict is not None
        if length == 1:
            return kept, is_needed


def nearest_first(owners: Sequence[Any], blamed: Sequence[Any]) -> list[Any]:
    """By the number of shared variables that lead there from a blamed one."""
    variables = {
        id(owner): list(map(id, identify_variables(expression_of(owner)))) for owner in owners
    }
    owners_with = defaultdict(list)
    for owner in owners:
        for variable in variables[id(owner)]:
            owners_with[variable].append(owner)
    queue = list(found := ComponentSet(owner for owner in blamed if id(owner) in variables))
    for owner in queue:
        for variable in variables[id(owner)]:
            queue += [other for other in owners_with[variable] if other not in found]
            found.update(owners_with.pop(variable))
    return queue + [owner for owner in owners if owner not in found]


def blamed_by_relaxation(
    extraction: Extraction, budget: Budget, parameters: Parameters = MCCORMICK
) -> list[Any] | None:
    """Some of the constraints that leave it no point. None if it may have one."""
    extraction = extraction.in_factorable_form()
    budget.charge(READING, len(extraction.program.rows.values))
    rows = extraction.program.rows
    # With no variable there is no search.
    constant = (rows.lengths == 0) & ((rows.lower > 0) | (rows.upper < 0))
    blamed = constant.nonzero()[0][:1].tolist() or None
    from pyomo_bilincut.search.branch_and_cut import strengthen

    blamed = blamed or strengthen(extraction.program, parameters, budget).conflict
    return None if blamed is None else [extraction.constraints[row] for row in blamed]


def conflicting_rows(
    extraction: Extraction, blamed: list[int], parameters: Parameters, call: Budget
) -> list[int]:
    """The rows of a few constraints that no point within the variables' own bounds meets."""
    budget, effort = budget_for_a_conflict(call), max(2 * call.spent, LEAST_WORK / 20)
    objective = [extraction.objective] if extraction.has_factorised_objective else []
    constraints = ComponentSet(
        row for row in extraction.constraints if row is not extraction.objective
    )
    owners = nearest_first(list(constraints), [extraction.constraints[row] for row in blamed])

    def is_infeasible(rows: list[Any]) -> bool:
        part = extract_rows(rows, objective, extraction.freed, None)
        return blamed_by_relaxation(part, budget.step(effort), strength) is not None

    strength = MCCORMICK
    strength = strength if is_infeasible(owners) else parameters
    kept = ComponentSet(shrunk(owners, is_infeasible, budget)[0])
    return [row for row, owner in enumerate(extraction.constraints) if owner in kept]
