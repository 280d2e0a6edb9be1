"""A Pyomo model and its values as files hold them: with the unused variables too."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from pyomo.core import Objective, SOSConstraint, Var

from pyomo_bilincut.errors import ModelError
from pyomo_bilincut.model.model import Model
from pyomo_bilincut.modeling.intake import components
from pyomo_bilincut.modeling.intake.extraction import Extraction, ModelReader
from pyomo_bilincut.modeling.intake.whole_model import with_fixed_values


def exported(block: Any, name_of: Callable[[Any], str]) -> Model:
    """A quadratic model, in which fixed variables and Params are their values."""
    components.require_concrete(block)
    other = components.other_components(block)
    sets = [part for part in other if _is_plain_set(part)]
    reader = ModelReader(
        components.constraints_of(block), components.unconditional(block, Objective)
    )
    free = (v for v in block.component_data_objects(Var, active=True) if not v.fixed)
    found = reader.extraction([reader.graph.variable(reader.number_of(v)) for v in free], sets)
    _require_quadratic(replace(found, other=other), name_of)
    model = with_fixed_values(found).model
    names = [list(map(name_of, parts)) for parts in (found.variables, found.constraints, sets)]
    return replace(
        model,
        program=replace(model.program, variable_names=names[0], row_names=names[1]),
        objective_name=None if found.objective is None else name_of(found.objective),
        sets=[s._replace(name=n) for s, n in zip(model.sets, names[2], strict=True) if s.members],
    )


def named_values(block: Any, name_of: Callable[[Any], str]) -> Iterator[tuple[str, float]]:
    """Each variable's name and value. One with no value takes that in its bounds nearest to 0."""
    for variable in block.component_data_objects(Var, active=True):
        if (value := variable.value) is None:
            least, most = (bound or 0.0 for bound in variable.bounds)
            if variable.is_integer():
                least, most = math.ceil(least), math.floor(most)
            value = max(0.0, least) + min(0.0, most)
        yield name_of(variable), float(value)


def _is_plain_set(part: Any) -> bool:
    return part.ctype is SOSConstraint and part.level <= 2


def _require_quadratic(extraction: Extraction, name_of: Callable[[Any], str]) -> None:
    if len(extraction.objectives) > 1:
        raise ModelError("the model has several active objectives; deactivate all but one")
    lost_objective = [] if extraction.program.has_objective else extraction.objectives
    for component in (*extraction.nonlinear, *lost_objective):
        raise ModelError(f"{name_of(component)} is not quadratic; write the model as .nl")
    other = [part for part in extraction.other if not _is_plain_set(part)]
    for component in (*other, *extraction.irregular):
        raise ModelError(
            f"the {component.ctype.__name__} {name_of(component)} cannot be carried over; "
            "write it as ordinary rows first"
        )
