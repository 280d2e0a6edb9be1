"""A model's Disjuncts as a tree of cases, which says what holds when.

As in Pyomo, a nested Disjunct counts only while the one around it is chosen. Otherwise its
indicator is free, and means nothing.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from pyomo.core import Constraint, LogicalConstraint, Objective
from pyomo.gdp import Disjunct, Disjunction

from pyomo_bilincut.errors import ModelError
from pyomo_bilincut.modeling.intake import components, kinds

STRUCTURE = (Disjunct, Disjunction, LogicalConstraint)


@dataclass(frozen=True, eq=False)
class Choice:
    """A Disjunction, and those of its Disjuncts that can be chosen."""

    disjunction: Any
    cases: list[Case]


@dataclass(frozen=True, eq=False)
class Case:
    """The model or a Disjunct, and what holds whenever it does."""

    block: Any
    rows: list[Any]
    logic: list[Any]
    choices: list[Choice]

    def family(self) -> Iterator[Case]:
        """This case, and all that are nested in it."""
        yield self
        for choice in self.choices:
            for case in choice.cases:
                yield from case.family()


def cases_of(block: Any, around: tuple[Any, ...] = ()) -> Case:
    if around:
        _require_only_rows(block, around)
    choices = []
    for disjunction in components.unconditional(block, Disjunction):
        possible = [each for each in disjunction.disjuncts if _is_possible(each)]
        choices.append(Choice(disjunction, [cases_of(d, (*around, block)) for d in possible]))
    rows, logic = (components.unconditional(block, k) for k in (Constraint, LogicalConstraint))
    return Case(block, rows, logic, choices)


def _is_possible(disjunct: Any) -> bool:
    switch = disjunct.binary_indicator_var
    if switch.fixed and switch.value is None:
        raise ModelError(f"The indicator of '{disjunct.name}' is fixed, but has no value.")
    if switch.fixed and switch.value < 0.5:
        return False
    if not disjunct.active and disjunct.transformation_block is None:
        raise ModelError(
            f"The Disjunct '{disjunct.name}' is deactivated, but its indicator is not fixed to "
            "False. Fix it to False, or activate the Disjunct."
        )
    return True


def _require_only_rows(disjunct: Any, around: tuple[Any, ...]) -> None:
    if any(disjunct is block for block in around):
        raise ModelError(f"The Disjunct '{disjunct.name}' is nested in itself. Take it out.")
    others = [part for part in components.other_components(disjunct) if part.ctype not in STRUCTURE]
    for part in others + components.unconditional(disjunct, Objective):
        raise ModelError(
            f"'{part.name}' is an active {kinds.kind_of(part)} in a Disjunct, which can hold only "
            "constraints, logical constraints and Disjunctions. Write it so, or move it out."
        )
