"""What the `bilincut` command asks of a Pyomo model."""

from __future__ import annotations

import re
from dataclasses import fields, is_dataclass, replace
from typing import Any

from pyomo.core import ConcreteModel, Constraint, Objective, TransformationFactory, Var

from pyomo_bilincut.files.to_pyomo import plain_names

# A name in Pyomo's quotes, or a word with any index.
_NAME = re.compile(r"(?<![\w.])(?:'\w*[^\w'\s][^'\s]*'|\w+(?:\[[^\]\s]*\])?)")


def sizes_of(model: Any) -> dict[str, int]:
    variables = list(model.component_data_objects(Var, active=True))
    return {
        "variables": len(variables),
        "integers": sum(variable.is_integer() for variable in variables),
        "constraints": sum(1 for _ in model.component_data_objects(Constraint, active=True)),
    }


def small_model() -> ConcreteModel:
    """One that makes a transformation and a solver load all that they use."""
    model = ConcreteModel()
    model.x = x = Var(range(4), bounds=(0, 1))
    model.row = Constraint(expr=2 * x[0] * x[1] + x[2] * x[3] >= 1.5)
    model.cost = Objective(expr=sum(x.values()))
    return model


def transform(model: Any, name: str, **options: Any) -> Any:
    """The transformation's report. The command cannot free a fixed variable later."""
    transformation = TransformationFactory(f"bilincut.{name}")
    report = transformation.apply_to(model, assume_fixed_vars_permanent=True, **options)
    return with_plain_names(report, model)


def with_plain_names(record: Any, model: Any) -> Any:
    """A report or a result, with the file's names. Pyomo puts quotes in `x(1)` and `c[inf]`."""
    names = plain_names(model)

    def renamed(value: Any) -> Any:
        if isinstance(value, str):
            return names.get(value) or _NAME.sub(lambda word: names.get(word[0], word[0]), value)
        if is_dataclass(value) and not isinstance(value, type):
            parts = {field.name: renamed(getattr(value, field.name)) for field in fields(value)}
            return replace(value, **parts)
        return tuple(map(renamed, value)) if type(value) is tuple else value

    return renamed(record) if names else record
