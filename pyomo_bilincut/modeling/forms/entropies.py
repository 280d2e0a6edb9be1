"""Products such as `x*log(x/n)`, of which SCIP makes `x*log(x)` once a bound of ours fixes `n`.

It can then crash the process, if `x` can be 0.
"""

from __future__ import annotations

from typing import Any

from pyomo.common.collections import ComponentSet
from pyomo.core.expr import ProductExpression, UnaryFunctionExpression

from pyomo_bilincut.arrays import Bools
from pyomo_bilincut.core.strengthening import Danger, Hazard
from pyomo_bilincut.modeling.intake import folding
from pyomo_bilincut.modeling.intake.extraction import Extraction
from pyomo_bilincut.modeling.intake.leaves import identify_variables
from pyomo_bilincut.modeling.switching import range_of


def entropy_hazard(extraction: Extraction, is_newly_fixed: Bools) -> Hazard | None:
    if not is_newly_fixed.any():
        return None
    owners = ComponentSet([*extraction.nonlinear, *extraction.factorised, *extraction.objectives])
    names = [owner.name for owner in owners if _has_entropy(owner.expr)]
    return Hazard(Danger.ENTROPY, names) if names else None


def _has_entropy(expression: Any) -> bool:
    """Whether a variable multiplies a logarithm of itself, whose argument can be 0."""
    if not _logarithms(expression):
        return False
    products = (n for n in folding.distinct_nodes([expression]) if isinstance(n, ProductExpression))
    for factor, other in (pair for node in products for pair in (node.args, node.args[::-1])):
        for argument in (logarithm.arg(0) for logarithm in _logarithms(factor)):
            shared = ComponentSet(identify_variables(argument)) & identify_variables(other)
            if shared and (range_of(argument)[0] or 0.0) <= 0:
                return True
    return False


def _logarithms(expression: Any) -> list[Any]:
    calls = (n for n in folding.distinct_nodes([expression]) if type(n) is UnaryFunctionExpression)
    return [call for call in calls if call.getname() in ("log", "log10")]
