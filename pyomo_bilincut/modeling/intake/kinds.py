"""The kinds of Pyomo component that are known, and what to do about those that are not rows."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from pyomo import core
from pyomo.contrib.piecewise import PiecewiseLinearFunction
from pyomo.core.base.component import ActiveComponent
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.dae import ContinuousSet
from pyomo.mpec.complementarity import Complementarity, ComplementarityData
from pyomo.network import Port

from pyomo_bilincut.errors import ModelError
from pyomo_bilincut.modeling.pyomo_internals import COMPLEMENTARITY_MARKS, has_lost_its_rows

# These are read, or restrict nothing until a row uses them. Any other type may constrain.
_UNDERSTOOD = frozenset(
    {
        core.Block,
        core.BooleanVar,
        core.BuildAction,
        core.BuildCheck,
        core.Connector,
        core.Constraint,
        core.Expression,
        core.ExternalFunction,
        core.Objective,
        core.Param,
        core.RangeSet,
        core.Set,
        core.SetOf,
        core.Suffix,
        core.Var,
        Complementarity,
        ContinuousSet,
        PiecewiseLinearFunction,
        Port,
    }
)
# By these, solvers that read NL files are told of special ordered sets.
_SOS_SUFFIXES = ("sosno", "sos")

_BIG_M = "Put each Disjunct in an active Disjunction. Then use bc.solve, or apply gdp.bigm first"
_DISCRETISE = "Apply dae.finite_difference or dae.collocation first"
_REMEDIES = {
    "Arc": "Apply network.expand_arcs first",
    "Complementarity": "Leave out the mpec transformation, which passed it over",
    "complementarity condition": "Leave out mpec.nl and mpec.standard_form",
    "DerivativeVar": _DISCRETISE,
    "Disjunct": _BIG_M,
    "Disjunction": _BIG_M,
    "ExternalGreyBoxBlock": "Write its equations as constraints, and deactivate it",
    "Integral": _DISCRETISE,
    "IntervalVar": "Write it with variables and constraints, and delete it",
    "LogicalConstraint": "Apply core.logical_to_linear first, which needs sympy "
    "(pip install sympy)",
    "MatrixConstraint": "Write its rows as an ordinary Constraint, and delete it",
    "PiecewiseLinearExpression": "Apply a transformation such as "
    "contrib.piecewise.convex_combination first",
    "SOS Suffix": "Declare each set as an SOSConstraint, and delete the Suffix",
}


def unread_parts(component: Any) -> Iterator[Any]:
    """What an active component holds that may constrain, and is not an ordinary row."""
    ctype = component.ctype
    if ctype is core.Suffix:
        is_sos = component.local_name in _SOS_SUFFIXES and component.export_enabled()
        if is_sos and any(component.values()):
            yield component
    elif is_matrix(component):
        if has_lost_its_rows(component):
            raise uncloneable(component)
        yield from (row for row in component.values() if row.active)
    elif ctype is core.Constraint:
        if any(hasattr(component, mark) for mark in COMPLEMENTARITY_MARKS):
            yield from (row for row in component.values() if row.active)
    elif ctype is core.Block:
        # A condition that was inactive while the others were transformed is left empty.
        for block in component.values():
            if (
                isinstance(block, ComplementarityData)
                and block.active
                and not block.collect_ctypes()
            ):
                yield block
    elif ctype in _UNDERSTOOD or (ctype is IndexedComponent and component.is_reference()):
        return
    elif isinstance(component, ActiveComponent) and isinstance(component, IndexedComponent):
        yield from (data for data in component.values() if data.active)
    else:
        yield component


def is_matrix(component: Any) -> bool:
    """The rows of a MatrixConstraint have no expression, and Pyomo cannot list or clone them."""
    return component.ctype is core.Constraint and isinstance(component, Mapping)


def uncloneable(matrix: Any) -> ModelError:
    return ModelError(
        f"The MatrixConstraint '{matrix.name}' loses its rows when Pyomo clones the model. "
        f"{_REMEDIES['MatrixConstraint']}."
    )


def kind_of(part: Any) -> str:
    """What to call one of the unread parts, or an expression of a type that is not known."""
    if isinstance(part, ComplementarityData):
        return "Complementarity"
    if not part.is_component_type():
        return type(part).__name__
    if is_matrix(part.parent_component()):
        return "MatrixConstraint"
    names = {core.Constraint: "complementarity condition", core.Suffix: "SOS Suffix"}
    return names.get(part.ctype, part.ctype.__name__)


def remedy_for(part: Any) -> str:
    """How to make ordinary rows of it."""
    if (kind := kind_of(part)) in _REMEDIES:
        return _REMEDIES[kind]
    if isinstance(part.is_component_type() and part.parent_component(), core.Block):
        return (
            "If its rows always hold and are all that it means, make it a Block with "
            "reclassify_component_type"
        )
    return "Write it with ordinary variables and constraints, and remove it"
