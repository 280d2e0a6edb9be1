"""One pass over the presolvers."""

from __future__ import annotations

from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget, Work
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.statistics import Statistics
from pyomo_bilincut.presolve.exclusive_flows import exclusive_flow_rows
from pyomo_bilincut.presolve.implied_rows import Extension, with_implied_rows
from pyomo_bilincut.presolve.ratios import find_splits
from pyomo_bilincut.presolve.reformulation import Reformulation, in_ratios

PRESOLVERS = ("implied rows", "ratios", "ratio form", "exclusive flows")
# A unit is an entry of a row.
PRESOLVE = Work("presolve", 2e-3, 3e-6)


def presolve(
    program: QuadraticProgram,
    box: Box,
    budget: Budget,
    statistics: Statistics,
    disabled: frozenset[str],
) -> tuple[Extension, Reformulation | None]:
    """The program with the rows that it implies, and its ratio form where that is simpler."""
    extension, changed = Extension(program, program), None
    if "implied rows" not in disabled:
        with statistics.call("presolver", "implied rows") as tally:
            extension = with_implied_rows(program, box)
            tally.finds += len(extension.sources)
    if "ratios" not in disabled:
        with statistics.call("presolver", "ratios") as tally:
            splits = find_splits(program, box, budget)
            rows = [(row, (split.row,)) for split in splits for row in split.rows()]
            tally.finds += len(rows)
            extension = extension.with_rows(rows)
            changed = None if "ratio form" in disabled else in_ratios(program, splits)
    if "exclusive flows" not in disabled:
        with statistics.call("presolver", "exclusive flows") as tally:
            limits = list(exclusive_flow_rows(program))
            tally.finds += len(limits)
            extension = extension.with_rows(limits)
    budget.charge(PRESOLVE, len(extension.program.rows.values))
    return extension, changed
