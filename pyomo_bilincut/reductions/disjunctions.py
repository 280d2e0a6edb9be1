"""A model with Disjuncts as a copy with ordinary rows, and the way back for its values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from pyomo.common.log import LoggingIntercept
from pyomo.core import Block, BooleanVar, Constraint, TransformationFactory, Var
from pyomo.gdp import Disjunct, Disjunction
from pyomo.gdp.plugins import bigm, hull  # noqa: F401

from pyomo_bilincut.core.muting import muted
from pyomo_bilincut.core.tolerances import HUGE
from pyomo_bilincut.errors import ModelError
from pyomo_bilincut.modeling.blocks import remove_cuts
from pyomo_bilincut.modeling.intake import components, folding, intervals
from pyomo_bilincut.modeling.intake.polynomials import read_box
from pyomo_bilincut.modeling.problem import Problem, bounded_bodies

# Solvers do best on big-M rows. The hull's rows have the tighter relaxation.
FOR_A_SOLVE, FOR_A_BOUND = ("gdp.bigm", "gdp.hull"), ("gdp.hull", "gdp.bigm")


@dataclass(frozen=True, eq=False)
class Algebraic:
    """The model itself if it has no disjunction. `copies` has each component's copy, by `id`."""

    model: Any
    original: Any
    copies: dict[int, Any] = field(default_factory=dict)
    note: str = ""

    def load(self, problem: Problem) -> None:
        """Give the original the values that the problem's variables hold."""
        if self.model is self.original:
            return
        solved, whole = set(map(id, problem.variables)), self.original.model() or self.original
        for component in components.every(whole, (Var, BooleanVar)):
            for variable in (data for data in component.values() if not data.fixed):
                copy = self.copies[id(variable)]
                if component.ctype is not BooleanVar:
                    if id(copy) in solved:
                        variable.set_value(copy.value, skip_validation=True)
                elif id(binary := copy.get_associated_binary()) in solved:
                    variable.set_value(binary.value > 0.5)


def has_disjunctions(model: Any) -> bool:
    components.require_concrete(model)
    return model.active and bool(components.active_members(model, Disjunction))


def algebraic(model: Any, transformations: Sequence[str] = FOR_A_SOLVE) -> Algebraic:
    """By the first of Pyomo's transformations that takes the model and keeps all its points."""
    if not has_disjunctions(model):
        return Algebraic(model, model)
    failures = []
    for name in transformations:
        copy, copies = components.clone_of_block(model)
        remove_cuts(copy)
        if name == "gdp.bigm" and (row := _partly_undefined_row(copy)) is not None:
            failures.append(f"{name} would lose the points where '{row.name}' has no value.")
            continue
        always = set(map(id, components.unconditional(copy, Constraint)))
        try:
            with muted(), LoggingIntercept(module="pyomo"):
                TransformationFactory(name).apply_to(copy, assume_fixed_vars_permanent=True)
        except Exception as error:  # Pyomo raises GDP_Error, and whatever its helpers do.
            failures.append(f"{name} says: {' '.join(str(error).split())}")
            continue
        written = (
            row for row in components.unconditional(copy, Constraint) if id(row) not in always
        )
        if (row := next(filter(_has_a_huge_number, written), None)) is None:
            return Algebraic(copy, model, copies, f"The disjunctions were written by {name}.")
        failures.append(f"{name} needs a number beyond {HUGE:g} in '{row.name}'.")
    raise ModelError(
        f"The disjunctions of '{model.name}' cannot be written as rows. Give each variable in a "
        f"Disjunct finite bounds, within which its rows have a value. {' '.join(failures)}"
    )


def _has_a_huge_number(row: Any) -> bool:
    """As from a bound that stands for infinity."""
    numbers = (node for node in folding.nodes_of(row.body) if isinstance(node, float | int))
    return any(abs(number) >= HUGE for number in numbers)


def _partly_undefined_row(model: Any) -> Any:
    """A big-M row is still evaluated where its Disjunct is not chosen."""

    def bounds(variable: Any) -> intervals.Interval:
        (lower,), (upper,), _ = read_box([variable])
        return float(lower), float(upper)

    always = set(map(id, components.unconditional(model, Constraint)))
    for row in components.active_members(model, Constraint, (Block, Disjunct)):
        for body, _, _ in bounded_bodies(row) if id(row) not in always else []:
            parts = intervals.parts_of(folding.folded(body, row), bounds)
            if not all(map(intervals.has_a_value_throughout, parts)):
                return row
    return None
