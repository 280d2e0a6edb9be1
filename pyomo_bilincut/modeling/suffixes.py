"""The importing Suffixes that a solve fills, on the model or on any of its Blocks."""

from __future__ import annotations

import logging
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.core import Constraint, Suffix

from pyomo_bilincut.modeling.intake import components
from pyomo_bilincut.modeling.intake.folding import evaluate

logger = logging.getLogger("pyomo_bilincut")

NO_PRICES = (
    "There are no prices, as the solution was not shown to be a local optimum at which every "
    "function has a slope. Solve to a smaller gap, or with more time."
)


def importing(model: Any, *names: str) -> list[Any]:
    components.require_concrete(model)
    every = model.component_objects(Suffix, active=True)
    return [suffix for suffix in every if suffix.import_enabled() and suffix.local_name in names]


def wants_prices(model: Any) -> bool:
    return bool(importing(model, "dual", "rc"))


def suffix_entries(model: Any, values: Iterable[Any], prices: Any) -> dict[str, Any]:
    """For each name of a Suffix, its entries. `values` pairs each free variable with its value."""
    entries = {"dual": prices.duals, "rc": prices.reduced_costs} if prices else {}
    if prices is None and wants_prices(model):
        logger.warning(NO_PRICES)
    if importing(model, "slack"):
        entries["slack"], levels = (slacks := ComponentMap()), ComponentMap(values)
        for row in components.active_members(model, Constraint):
            with suppress(ArithmeticError, TypeError, ValueError):  # It has no value, or no side.
                body = evaluate(row.body, lambda variable: levels.get(variable, variable.value))
                slacks[row] = max(
                    (end - body for end in (row.lb, row.ub) if end is not None), key=abs
                )
    return entries


def load_suffixes(model: Any, entries: dict[str, Any]) -> None:
    """Each Suffix gets the entries of its Block. As in Pyomo, the first gets all that are left."""
    for name, numbers in entries.items():
        suffixes = {id(suffix.parent_block()): suffix for suffix in importing(model, name)}
        first = list(suffixes.values())[:1]
        for component, number in numbers.items() if suffixes else ():
            around = map(id, components.enclosing_blocks(component))
            for suffix in [suffixes[block] for block in around if block in suffixes] or first:
                suffix[component] = number
