"""The option `blocks`: from Blocks or an index Set to the block of each variable."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from pyomo.core import Block, RangeSet, Set, Var
from pyomo.gdp import Disjunct

from pyomo_bilincut.core.parameters import NamedBlocks
from pyomo_bilincut.errors import OptionError
from pyomo_bilincut.modeling.intake.components import names_of, require_concrete

_INSIDE = {"descend_into": (Block, Disjunct)}


def named_blocks(given: Any, model: Any) -> bool | NamedBlocks:
    """It goes by the variables' names, and so holds for copies of the model too."""
    if isinstance(given, bool | NamedBlocks):
        return given
    require_concrete(model)
    parts = list(given) if isinstance(given, list | tuple) else [given]
    for part in parts:
        if getattr(part, "ctype", None) not in (Block, Set, RangeSet):
            raise OptionError(
                f"blocks must be True, False, Blocks or an index Set of the model, not {part!r}."
            )
        if part.model() is not model.model():
            raise OptionError(f"blocks has '{part.name}', which is not part of this model.")
    pairs = [pair for part in parts for pair in _keyed_variables(part, model)]
    numbers = {key: at for at, key in enumerate(dict.fromkeys(key for key, _ in pairs))}
    if len(numbers) < 2:
        raise OptionError(
            f"blocks={[part.name for part in parts]} gives fewer than two blocks with variables. "
            "Name an indexed Block, a list of Blocks, or a Set that indexes variables or Blocks."
        )
    names = names_of(variable for _, variable in pairs)
    return NamedBlocks(zip(names, (numbers[key] for key, _ in pairs), strict=True))


def _keyed_variables(part: Any, model: Any) -> Iterator[tuple[Any, Any]]:
    """Each with what tells its block from the others."""
    if part.ctype is Block:
        for block in part.values() if part.is_indexed() else [part]:
            yield from ((block, each) for each in block.component_data_objects(Var, **_INSIDE))
        return
    for component in model.component_objects((Var, Block), **_INSIDE):
        first = 0
        for factor in component.index_set().subsets() if component.is_indexed() else ():
            if factor is part:
                for index, item in component.items():
                    key = (index if isinstance(index, tuple) else (index,))[first:][: part.dimen]
                    is_block = item.ctype is Block
                    held = item.component_data_objects(Var, **_INSIDE) if is_block else [item]
                    yield from ((key, each) for each in held)
            if factor is part or not isinstance(factor.dimen, int):
                break
            first += factor.dimen
