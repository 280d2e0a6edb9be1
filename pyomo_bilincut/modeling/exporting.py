"""A Pyomo model and its values as files hold them: with the unused variables too."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core import SOSConstraint, Var

from pyomo_bilincut.errors import ModelError
from pyomo_bilincut.model.model import Model, SpecialOrderedSet
from pyomo_bilincut.modeling.intake.extraction import Extraction, extract
from pyomo_bilincut.modeling.intake.polynomials import read_box


def exported(block: Any, name_of: Callable[[Any], str]) -> Model:
    """A quadratic model, in which fixed variables and Params are their values."""
    extraction = extract(block, fixed_are_constants=True)
    _require_quadratic(extraction, name_of)
    sets = [(sos, sorted(sos.get_items(), key=lambda item: item[1])) for sos in extraction.other]
    free = (v for v in block.component_data_objects(Var, active=True) if not v.fixed)
    members = (variable for _, items in sets for variable, _ in items)
    variables = list({id(v): v for v in (*extraction.variables, *free, *members)}.values())
    places = {id(variable): place for place, variable in enumerate(variables)}
    lower, upper, integer = read_box(variables)
    for place, variable in enumerate(variables):
        if variable.fixed:
            lower[place] = upper[place] = variable.value
    old = extraction.program
    added, columns = len(variables) - old.size, old.rows.columns
    program = replace(
        old,
        lower=lower,
        upper=upper,
        integer=integer,
        rows=replace(old.rows, columns=columns + added * (columns >= old.size)),
        cost=np.insert(old.cost, old.size, np.zeros(added)),
        variable_names=list(map(name_of, variables)),
        row_names=list(map(name_of, extraction.constraints)),
    )
    return Model(
        program,
        objective_name=None if extraction.objective is None else name_of(extraction.objective),
        maximize=extraction.maximize,
        sets=[
            SpecialOrderedSet(name_of(sos), sos.level, [places[id(v)] for v, _ in items], weights)
            for sos, items in sets
            if (weights := [weight for _, weight in items])
        ],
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


def _require_quadratic(extraction: Extraction, name_of: Callable[[Any], str]) -> None:
    if len(extraction.objectives) > 1:
        raise ModelError("the model has several active objectives; deactivate all but one")
    lost_objective = [] if extraction.program.has_objective else extraction.objectives
    for component in (*extraction.nonlinear, *lost_objective):
        raise ModelError(f"{name_of(component)} is not quadratic; write the model as .nl")
    other = [c for c in extraction.other if c.ctype is not SOSConstraint or c.level > 2]
    for component in (*other, *extraction.irregular):
        raise ModelError(
            f"the {component.ctype.__name__} {name_of(component)} cannot be carried over; "
            "write it as ordinary rows first"
        )
