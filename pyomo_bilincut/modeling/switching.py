"""Rows that we put in a Disjunct switch themselves off while it is not chosen.

`gdp.bigm` gives them any M that the user gave for the Disjunct or the model, though it was meant
for the user's own rows. So each row has an M of its own, from its variables' bounds.
"""

from __future__ import annotations

import math
from collections import defaultdict
from typing import Any

import numpy as np
from pyomo.core import Constraint, ConstraintList, Suffix
from pyomo.gdp import Disjunct, Disjunction

from pyomo_bilincut.core.safety import rounded_down
from pyomo_bilincut.errors import ModelError
from pyomo_bilincut.model.intervals import EVERYTHING, Interval, Ranges
from pyomo_bilincut.modeling.intake import components
from pyomo_bilincut.modeling.intake.reader import Reader
from pyomo_bilincut.modeling.intake.sides import read_box


class Nesting:
    """Which Disjuncts must be chosen for a block of the model to count."""

    def __init__(self, part: Any) -> None:
        self._listed_in: dict[int, list[Any]] = defaultdict(list)
        for declared in components.every(part.model() or part, Disjunction):
            for disjunction in declared.values():
                for disjunct in disjunction.disjuncts:
                    self._listed_in[id(disjunct)].append(disjunction)

    def disjuncts_around(self, block: Any) -> list[Any]:
        """The nearest first. A Disjunction nests a Disjunct, wherever that is declared."""
        found: dict[int, Any] = {}
        waiting = [block]
        while waiting:
            disjunct = nearest_disjunct(waiting.pop())
            if disjunct is not None and id(disjunct) not in found:
                found[id(disjunct)] = disjunct
                waiting += [p.parent_block() for p in self._listed_in.get(id(disjunct), [disjunct])]
        return list(found.values())

    def is_listed(self, disjunct: Any) -> bool:
        return id(disjunct) in self._listed_in


def nearest_disjunct(block: Any) -> Any:
    while block is not None and block.ctype is not Disjunct:
        block = block.parent_block()
    return block


def is_nested_anew(block: Any) -> bool:
    """Whether a Disjunction that was declared after the cuts has put them in further Disjuncts."""
    known = block.ledger.unsettled_nesting
    return bool(known) and len(Nesting(block).disjuncts_around(block)) != known


def switch_off_with(block: Any, nesting: Nesting, owner: Any) -> None:
    """Make each row of `block` hold everywhere, unless all Disjuncts around `owner` are chosen."""
    disjuncts = nesting.disjuncts_around(owner)
    if not all(map(nesting.is_listed, disjuncts)):
        block.ledger.unsettled_nesting = len(disjuncts)
    rows = components.active_members(block, Constraint)
    off = sum(1 - disjunct.binary_indicator_var for disjunct in disjuncts)
    block.upper_sides = ConstraintList(starting_index=0)
    for row in rows:
        lower, body, upper = row.to_bounded_expression(evaluate_bounds=True)
        least, most = range_of(body)
        sides = []
        if lower is not None and least > -math.inf:
            sides.append(body + _big_m(lower - least) * off >= lower)
        if upper is not None and most < math.inf:
            sides.append(body - _big_m(most - upper) * off <= upper)
        if not sides:
            row.deactivate()
            continue
        row.set_value(sides[0])
        for relation in sides[1:]:
            block.upper_sides.add(relation)

    # Both hints only keep the relaxations tight. Pyomo reads them though they are deactivated,
    # and `gdp.mbigm` refuses an active one.
    block.BigM, block.LocalVars = Suffix(), Suffix()
    block.BigM[None] = 0
    if len(disjuncts) == 1:  # A nested indicator is not local: it is free while it does not count.
        block.LocalVars[disjuncts[0]] = [disjuncts[0].binary_indicator_var]
    block.BigM.deactivate()
    block.LocalVars.deactivate()


def _big_m(excess: float) -> float:
    return -float(rounded_down(np.array(-max(excess, 0.0)))) + 0.0


def range_of(expression: Any) -> Interval:
    """An expression's range over its variables' bounds. Fixed ones count as free."""
    try:
        root = (reader := Reader(frees_fixed=True)).node("cut", expression)
        lower, upper, _ = read_box(reader.variables)
    except ModelError:
        return EVERYTHING
    return Ranges(reader.graph, list(zip(lower.tolist(), upper.tolist(), strict=True)))(root)
