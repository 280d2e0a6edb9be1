"""Refuse, by name, whatever a solve would otherwise leave out of a model."""

from __future__ import annotations

from typing import Any

from pyomo.core import SOSConstraint
from pyomo.core.base.block import BlockData
from pyomo.core.base.var import VarData

from pyomo_bilincut.errors import ModelError
from pyomo_bilincut.modeling.intake import folding, kinds
from pyomo_bilincut.modeling.intake.extraction import Extraction

# Blocks that mean more than their rows say.
_OPAQUE_BLOCKS = ("Complementarity", "ExternalGreyBoxBlock", "IntervalVar")


def require_known_components(model: BlockData, extraction: Extraction) -> None:
    if not model.active:
        raise ModelError(
            f"'{model.name}' is deactivated, and so is every constraint in it. Activate it first."
        )
    if len(extraction.objectives) > 1:
        names = ", ".join(f"'{objective.name}'" for objective in extraction.objectives[:3])
        raise ModelError(f"Several objectives are active ({names}). Deactivate all but one.")
    itself = [model] if model.ctype.__name__ in _OPAQUE_BLOCKS else []
    for part in itself + extraction.other:
        if part.ctype is not SOSConstraint:
            raise ModelError(
                f"'{part.name}' is an active {kinds.kind_of(part)}, which a solver cannot take. "
                f"{kinds.remedy_for(part)}."
            )
        if part.level > 2:
            raise ModelError(
                f"'{part.name}' is an SOS constraint of level {part.level}. "
                "Only levels 1 and 2 are supported: write it with binary variables."
            )


def known_expression(expression: Any, owner: Any) -> Any:
    """`expression`, folded, if every part of it has a value wherever the variables have."""
    expression = folding.folded(expression, owner)
    require_known(list(folding.nodes_of(expression)), owner)
    return expression


def require_known(nodes: list[Any], owner: Any) -> None:
    """Of the nodes of a folded expression."""
    for node in {type(node): node for node in nodes}.values():
        if not folding.is_known(node):
            kind = kinds.kind_of(node)
            what = f"the {kind} '{node.name}'" if node.is_component_type() else f"a {kind}"
            raise ModelError(
                f"'{owner.name}' uses {what}, which a solver cannot take. {kinds.remedy_for(node)}."
            )
    folding.require_finite_constants(nodes, owner)


def require_plain_domains(variables: list[VarData]) -> None:
    for variable in variables:
        if not (variable.fixed or variable.is_continuous() or variable.is_integer()):
            raise ModelError(
                f"The domain of '{variable.name}' has gaps that a solver cannot be told of. "
                "Use Integers or Reals, with binary variables to choose among the values."
            )
