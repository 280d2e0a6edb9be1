"""Find a few rows that cannot hold together. Whenever that stops, what is left is infeasible.

The rows that a proof blames are only a hint: it may have used bounds that came from others.
"""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import TypeVar

import numpy as np
from pyomo.common.collections import ComponentSet

from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget, Work
from pyomo_bilincut.core.parameters import Parameters
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.modeling.intake.extraction import Extraction, extract_rows
from pyomo_bilincut.propagation.fbbt import Infeasible, propagate

Member = TypeVar("Member")
# Whether these members are infeasible together, or None if that is not known.
Test = Callable[[list[Member], Budget], bool | None]

# A unit is an entry of a row.
READING = Work("reading for a conflict", 3e-3, 1.5e-5)
# A unit is a column.
PROPAGATING = Work("propagation", 0.0, 3e-7)
# A stage of the search may take as much work as proving infeasibility did, or this much.
LEAST_WORK = 1.5
MCCORMICK = Parameters(cuts=None, max_rounds=0, threads=1)


def shrunk(
    members: Sequence[Member], is_infeasible: Test, budget: Budget, longest: int | None = None
) -> tuple[list[Member], bool]:
    """Fewer of the members, and whether each of those was shown to be needed.

    Ever shorter runs are left out, the last first.
    """
    kept, length = list(members), 2 * (longest or len(members))
    while True:
        length, is_needed = max(min(length, len(kept)) // 2, 1), True
        for start in reversed(range(0, len(kept), length)):
            if budget.is_spent:
                return kept, False
            verdict = is_infeasible(rest := kept[:start] + kept[start + length :], budget)
            kept = rest if verdict else kept
            is_needed &= verdict is not None
        if length == 1:
            return kept, is_needed


def infeasible_rows(
    count: int,
    blamed: Iterable[int],
    variables_in: Callable[[int], Iterable[Hashable]],
    is_infeasible: Test,
    budget: Budget,
) -> list[int]:
    """Of so many rows, a few. The blamed ones are tried first, and then ever more around them."""
    blamed = list(dict.fromkeys(blamed))
    order = _nearest_first(count, blamed, variables_in)
    rows = list(islice(order, 1))
    while len(rows) < count and not is_infeasible(rows, budget):
        if budget.is_spent:
            return list(range(count))
        rows += islice(order, len(blamed) - 1 if len(rows) < len(blamed) else len(rows))
    # Where the rows were few already, showing that each is needed is not worth much work.
    effort = LEAST_WORK if len(rows) <= 2 * len(blamed) else budget.left
    return shrunk(rows, is_infeasible, budget.step(effort))[0]


def _nearest_first(
    count: int, blamed: list[int], variables_in: Callable[[int], Iterable[Hashable]]
) -> Iterator[int]:
    """By the number of shared variables that lead to a row from a blamed one."""
    yield from blamed
    rows_with, queue, found = defaultdict(list), deque(blamed), set(blamed)
    for row in range(count):
        for variable in variables_in(row):
            rows_with[variable].append(row)
    unreached = (row for row in range(count) if row not in found)
    while len(found) < count:
        if queue:
            near = [
                row for each in variables_in(queue.popleft()) for row in rows_with.pop(each, ())
            ]
        else:
            near = [next(unreached)]
        queue += (new := [row for row in dict.fromkeys(near) if row not in found])
        found.update(new)
        yield from new


def blamed_by_relaxation(
    program: QuadraticProgram, budget: Budget, parameters: Parameters = MCCORMICK
) -> list[int] | None:
    """Some of the rows that leave the relaxation no point. None if it may have one."""
    from pyomo_bilincut.search.branch_and_cut import strengthen

    blamed = _blamed_by_propagation(program, budget)
    return blamed or strengthen(program, parameters, budget).conflict


def _blamed_by_propagation(program: QuadraticProgram, budget: Budget) -> list[int] | None:
    budget.charge(PROPAGATING, len(program.cost))
    try:
        propagate(program, Box.of(program), budget)
    except Infeasible as conflict:
        return conflict.rows
    return None


def rows_of_the_proof(program: QuadraticProgram, budget: Budget) -> list[int] | None:
    """Those that propagation needs to leave no point, or else those that the LP blames."""

    def is_infeasible(rows: list[int], budget: Budget) -> bool:
        part = replace(program, rows=program.rows.take(np.array(rows, np.int64)))
        return _blamed_by_propagation(part, budget) is not None

    if (blamed := _blamed_by_propagation(program, budget)) is None:
        return blamed_by_relaxation(program, budget)
    variables_in = partial(_variables_in, program)
    rows = infeasible_rows(len(program.rows), blamed, variables_in, is_infeasible, budget)
    return blamed if len(rows) == len(program.rows) else rows


def _variables_in(program: QuadraticProgram, row: int) -> list[int]:
    return program.variables_in(program.rows[row][0]).tolist()


def conflicting_rows(
    extraction: Extraction, blamed: list[int], parameters: Parameters, call: Budget
) -> list[int]:
    """For a transformation: rows whose constraints no point within the variables' bounds meets."""
    program, owners = extraction.program, extraction.constraints
    budget, effort = call.step(max(LEAST_WORK, call.spent)), max(2 * call.spent, LEAST_WORK / 20)
    objective = [extraction.objective] if extraction.has_factorised_objective else []

    def is_infeasible(rows: list[int], budget: Budget) -> bool:
        kept = ComponentSet(owners[row] for row in rows if owners[row] is not extraction.objective)
        part = extract_rows(
            list(kept), objective, extraction.fixed_are_constants
        ).in_factorable_form()
        budget.charge(READING, len(part.program.rows.values))
        return blamed_by_relaxation(part.program, budget.step(effort), strength) is not None

    used = rows_of_the_proof(program, budget.share(0.5))
    strength = parameters if used is None else MCCORMICK
    variables_in = partial(_variables_in, program)
    return sorted(infeasible_rows(len(owners), used or blamed, variables_in, is_infeasible, budget))
