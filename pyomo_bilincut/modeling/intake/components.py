"""Find the parts of a Pyomo model: what always holds, what may not, and what is targeted."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from pyomo.common.collections import ComponentSet
from pyomo.core import Block, ComponentUID, Constraint, Objective, Var
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentBase
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData
from pyomo.gdp import Disjunct
from pyomo.mpec import Complementarity

from pyomo_bilincut.errors import ModelError, OptionError
from pyomo_bilincut.model.model import Place
from pyomo_bilincut.modeling.intake import folding
from pyomo_bilincut.modeling.intake.kinds import is_matrix, uncloneable, unread_parts

# Of Python's stack, for each level of an expression that Pyomo copies.
FRAMES_PER_LEVEL = 5


def names_of(parts: Iterable[Any]) -> list[str]:
    """Pyomo's `name` of each, which is slow. So each component and each index is spelt once."""
    stems: dict[int, str] = {}
    endings: dict[str, str] = {}
    names = []
    for part in parts:
        if (declared := part.parent_component()) is part or declared is None:
            names.append(part.name)
            continue
        stem = stems.get(id(declared)) or stems.setdefault(id(declared), declared.name)
        if (index := repr(key := part.index())) not in endings:
            endings[index] = f"[{key}]" if type(key) is int else part.name[len(stem) :]
        names.append(stem + endings[index])
    return names


def places_of(variables: Iterable[Any]) -> list[Place]:
    around: dict[int, Place] = {}
    places = []
    for variable in variables:
        if id(declared := variable.parent_component()) not in around:
            blocks = [] if declared is None else list(enclosing_blocks(declared))[:-1]
            indices = (b.index() for b in blocks[::-1] if b.parent_component().is_indexed())
            around[id(declared)] = Place(blocks[0].name if blocks else "", tuple(indices))
        place = around[id(declared)]
        is_scalar = declared is variable or declared is None
        places.append(
            place if is_scalar else Place(place.block, (*place.indices, variable.index()))
        )
    return places


def require_concrete(model: Any) -> None:
    if not isinstance(model, BlockData):
        raise ModelError(
            f"Expected a ConcreteModel or a single Block, not {type(model).__name__}. "
            "Indexed blocks and pyomo.kernel models are not supported: pass the whole model, "
            "and select parts of it with targets=."
        )
    if not model.parent_component().is_constructed():
        raise ModelError(
            f"Model '{model.name}' is abstract and holds no data. "
            "Create an instance with model.create_instance(...) and pass that."
        )


def enclosing_blocks(component: Any) -> Iterator[BlockData]:
    """The blocks around a component, from the inside out."""
    while (component := component.parent_block()) is not None:
        yield component


def every(model: BlockData, kind: type | tuple[type, ...]) -> Iterator[Any]:
    """The components of one kind, active or not, in blocks of any type."""
    for component in model.component_objects(descend_into=False):
        if isinstance(component, kind):
            yield component
        if isinstance(component, Block) and not component.is_reference():
            for block in component.values():
                yield from every(block, kind)


def active_members(model: BlockData, ctype: Any, descend_into: Any = True) -> list[Any]:
    """As Pyomo's `component_data_objects`, less any MatrixConstraint, on which that fails."""
    declared = model.component_objects(ctype, active=True, descend_into=descend_into)
    members = {id(data): data for each in declared if not is_matrix(each) for data in each.values()}
    return [data for data in members.values() if data.active]


def unconditional(model: BlockData, ctype: type) -> list[Any]:
    """The active components of one type that hold whenever `model` does."""
    found = active_members(model, ctype)
    other = other_components(model) if found else []
    # A Reference can show a row of a Disjunct from outside it.
    conditional = {id(part) for part in other if part.ctype is Constraint} | {
        id(data)
        for block in other
        if isinstance(block, BlockData)
        for component in every(block, ctype)
        if not component.is_reference()
        for data in component.values()
    }
    return [data for data in found if id(data) not in conditional] if conditional else found


def constraints_of(model: BlockData) -> list[Any]:
    """The constraints and complementarity conditions that hold whenever `model` does."""
    conditions = active_members(model, Complementarity) and unconditional(model, Complementarity)
    return unconditional(model, Constraint) + conditions


def other_components(model: BlockData) -> list[Any]:
    """Whatever else is active and may constrain: SOS and logical constraints, Disjuncts, Arcs..."""
    found = ComponentSet()
    # A model from a file has a component for each variable.
    for component in model.component_objects(model.collect_ctypes() - {Var}, active=True):
        found.update(unread_parts(component))
    return list(found)


@contextmanager
def freed(variables: Sequence[VarData]) -> Iterator[None]:
    """Unfix fixed variables for a while. `unfix()` would also reach linked Boolean variables."""
    try:
        for variable in variables:
            variable.fixed = False
        yield
    finally:
        for variable in variables:
            variable.fixed = True


def _resolved(model: BlockData, targets: Any) -> Iterator[Any]:
    """The components in `targets`: one or several blocks, constraints or names of them."""
    if isinstance(targets, ComponentBase | str | ComponentUID) or not isinstance(targets, Iterable):
        targets = [targets]
    for given in targets:
        try:
            found = model.find_component(given) if isinstance(given, str | ComponentUID) else given
        except (AssertionError, OSError, ValueError):  # A name that Pyomo cannot parse.
            found = None
        if not isinstance(found, Block | BlockData | Constraint | ConstraintData):
            raise OptionError(
                f"The target '{getattr(given, 'name', given)}' is not a block or a constraint "
                "of the model. Give blocks, constraints or their names."
            )
        if found is not model and not any(block is model for block in enclosing_blocks(found)):
            raise OptionError(
                f"The target '{found.name}' is not part of '{model.name}'. "
                "For a clone, give the clone's component or its name."
            )
        yield found


def targeted_constraints(model: BlockData, targets: Any) -> ComponentSet:
    found = ComponentSet()
    for target in _resolved(model, targets):
        for member in target.values() if target.is_indexed() else [target]:
            if isinstance(member, BlockData):
                found.update(active_members(member, Constraint, (Block, Disjunct)))
            else:
                found.add(member)
    return found


def _require_shallow(owner: Any) -> None:
    """Pyomo's `clone` does not end on a recursion with no names that is too deep for Python."""
    (depth,) = folding.walk(
        owner.expr,
        lambda _: [0],
        lambda _, depths: [1 + max(depths, default=[0])[0]],
        {},
        lambda node, depth: [0] if node.is_named_expression_type() else depth,
    )
    if depth > sys.getrecursionlimit() // FRAMES_PER_LEVEL and folding.is_overgrown(owner.expr):
        raise ModelError(
            f"'{owner.name}' has a recursion that is too deep to copy. Make its states "
            "variables, each defined by a constraint."
        )


def clone_with_targets(model: BlockData, targets: Any) -> tuple[BlockData, list[Any] | None]:
    """A clone, and its components that match `targets`."""
    require_concrete(model)
    if model.parent_block() is not None:
        # Its clone would share outer variables with the model, and relaxing changes variables.
        raise ModelError(
            f"create_using needs a whole model, and '{model.name}' is one block of a model. "
            "Pass the model with targets=, or use apply_to on the block."
        )
    originals = None if targets is None else list(_resolved(model, targets))
    clone, copies = clone_of_block(model)
    return clone, None if originals is None else [copies[id(target)] for target in originals]


def clone_of_block(model: BlockData) -> tuple[BlockData, dict[int, Any]]:
    """The block in a clone of its whole model, and each component's copy by `id`.

    A clone of the block alone would share the variables outside it.
    """
    whole = model.model() or model
    for matrix in filter(is_matrix, every(model, Constraint)):
        raise uncloneable(matrix)
    for owner in active_members(whole, (Constraint, Objective), (Block, Disjunct)):
        _require_shallow(owner)
    copies: dict[Any, Any] = {}
    clone = whole.clone(copies)
    # A block refers only weakly to the one around it, and the memo keeps that alive.
    return copies.get(id(model), clone), copies
