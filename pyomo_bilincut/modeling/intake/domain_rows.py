"""Rows that keep a sum of integers off the pole of a quotient, a logarithm or a power.

The model has no value there, so they hold at each of its points. Without them a solver takes the
pole for a point, or loses the points beside it.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from pyomo.core import Block, Constraint

from pyomo_bilincut.modeling.intake.atoms import Factoriser, Unreadable
from pyomo_bilincut.modeling.intake.extraction import Extraction, extract_rows


def with_domain_rows(
    extraction: Extraction, bodies: list[tuple[Any, Any]]
) -> tuple[Extraction, Any]:
    """For these owners and bodies with integers. Keep the block: its rows hold it only weakly."""
    block = Block(concrete=True)
    for number, (owner, body) in enumerate(bodies):
        try:
            (factoriser := Factoriser()).terms(body)
        except Unreadable:  # Such as an Expr_if, whose branches need not be defined.
            continue
        for place, (argument, (low, high)) in enumerate(factoriser.off_zero):
            row = Constraint(expr=argument >= low if low > 0 else argument <= high)
            block.add_component(f"domain {number}-{place} of {owner.local_name}", row)
    if not (added := list(block.component_objects(Constraint))):
        return extraction, None
    rows = [*extraction.constraints, *extraction.nonlinear, *added]
    extended = extract_rows(rows, extraction.objectives, (), None)
    return replace(extended, other=extraction.other, fixed_are_constants=True), block
