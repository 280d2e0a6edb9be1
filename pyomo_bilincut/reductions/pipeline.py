"""The reductions from a model as it is written to the one that solvers get, in their order.

Each maps a `Model` to a `Model`, and keeps the numbers of its variables. So a solution goes back by
dropping the added ones and adding the `origins`, a dual by its row's source, and a cut by the
`definitions`. Our own search goes on to the factorable form, and a solver to its scaling.
"""

from __future__ import annotations

from typing import Literal, NamedTuple, get_args

from pyomo_bilincut.core.budget import Budget, Work
from pyomo_bilincut.errors import OptionError
from pyomo_bilincut.model.model import Model
from pyomo_bilincut.model.text import some
from pyomo_bilincut.reductions.complementarity import with_slacks
from pyomo_bilincut.reductions.disjunctions import DisjunctionWriter
from pyomo_bilincut.reductions.domains import within_domains
from pyomo_bilincut.reductions.hull_or_big_m import is_hull_better
from pyomo_bilincut.reductions.origin import near_the_origin
from pyomo_bilincut.reductions.sharing import with_shared_parts

Method = Literal["auto", "bigm", "hull"]

# The most that it may cost to compare the two ways of writing disjunctions.
CHOICE_WORK = 2.0
# The same, as a share of the work that is left.
CHOICE_SHARE = 0.1
# A unit is a variable in a row of a disjunct.
WRITING = Work("writing a hull", 3e-3, 2e-4)


class Reduced(NamedTuple):
    model: Model
    disjunctions: Literal["bigm", "hull"]
    # What the user should know of how the model was rewritten.
    note: str


def reduced(model: Model, method: Method, budget: Budget, *, moves_origin: bool) -> Reduced:
    """With "auto", disjunctions get their hull if its bound is better. That charges `budget`."""
    if method not in get_args(Method):
        raise OptionError(f"disjunctions must be 'auto', 'bigm' or 'hull', not {method!r}.")
    if moves_origin:
        model = near_the_origin(model)
    found = Reduced(model, "bigm", "") if model.cases is None else _algebraic(model, method, budget)
    return found._replace(model=within_domains(with_shared_parts(with_slacks(found.model))))


def _algebraic(model: Model, method: Method, budget: Budget) -> Reduced:
    writer = DisjunctionWriter(model, prefers_hull=method == "hull")
    budget = budget.step(min(CHOICE_WORK, CHOICE_SHARE * budget.left))
    entries = sum(len(row.variables) for row in writer.by_big_m)
    if method == "auto" and entries and WRITING.of(entries) <= budget.work_left / 2:
        budget.charge(WRITING, entries)
        hull = DisjunctionWriter(model, prefers_hull=True)
        if is_hull_better(hull.model, writer.model, budget):
            writer, method = hull, "hull"
    return Reduced(writer.model, "hull" if method == "hull" else "bigm", _note(writer))


def _note(writer: DisjunctionWriter) -> str:
    ways = {"by their hull": writer.by_hull, "with big Ms": writer.by_big_m}
    used = " and ".join(way for way, rows in ways.items() if rows) or "as constraints"
    note = f"The disjunctions were written {used}."
    if given := [row.name for row in writer.by_big_m if row.is_m_given]:
        note += f" The result holds only if the BigM Suffix is large enough for: {some(given)}."
    return note
