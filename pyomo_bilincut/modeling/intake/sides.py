"""The sides of constraints and the bounds of variables, as numbers. Unusable ones are refused."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import Any

import numpy as np
from pyomo.core import BooleanVar
from pyomo.core.expr import (
    EqualityExpression,
    ProductExpression,
    RangedExpression,
    RelationalExpression,
    SumExpression,
)
from pyomo.mpec.complementarity import ComplementarityData

from pyomo_bilincut.arrays import Bools, Floats
from pyomo_bilincut.errors import ModelError
from pyomo_bilincut.modeling.intake import folding
from pyomo_bilincut.modeling.pyomo_internals import complementary_parts

# Bounds that cross by less than this, relative, are one number that was rounded in two ways.
CROSSING_TOLERANCE = 1e-9


def bounded_bodies(constraint: Any, *, frees_fixed: bool = False) -> list[tuple[Any, float, float]]:
    """A constraint as expressions between numbers: two of them for a range such as `y <= x <= z`.

    An absent side is infinite. A fixed variable in a side is a number, unless it `frees_fixed`.
    """
    if isinstance(constraint, ComplementarityData):
        return _complementary_bodies(constraint)
    if isinstance(relation := constraint.expr, RangedExpression):
        in_sides = folding.identify_variables(*relation.args[::2])
        if any(frees_fixed or not variable.fixed for variable in in_sides):
            return [(distance, 0.0, math.inf) for distance in _distances(relation)]
    try:
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
    except folding.EVALUATION_ERRORS as error:
        # Pyomo evaluates both branches of an Expr_if, though only one need be defined.
        lower, body, upper = constraint.to_bounded_expression()
        lower, upper = (folding.folded(side, constraint) for side in (lower, upper))
        if not folding.are_finite([side for side in (lower, upper) if side is not None]):
            raise ModelError(f"A side of '{constraint.name}' is not usable: {error}") from error
    return [(body, *_interval(constraint, lower, upper))]


def expression_of(owner: Any) -> Any:
    """One expression with all parts of a constraint, an objective or a Complementarity."""
    is_condition = isinstance(owner, ComplementarityData)
    return SumExpression(list(complementary_parts(owner))) if is_condition else owner.expr


def _complementary_bodies(condition: Any) -> list[tuple[Any, float, float]]:
    """Each distance to a limit is not negative, and a product with it holds the other part."""
    parts = []
    for part in complementary_parts(condition):
        if isinstance(part, EqualityExpression):  # Pyomo ignores the other part then.
            return [(part.arg(0) - part.arg(1), 0.0, 0.0)]
        distances = _distances(part) if isinstance(part, RelationalExpression) else []
        parts.append((distances, part.arg(1) if isinstance(part, RangedExpression) else part))
    (distances, _), (others, free) = sorted(parts, key=lambda part: -len(part[0]))
    if len(distances) + len(others) != 2:
        raise ModelError(
            f"'{condition.name}' must have exactly two limits: one on each part, or two on one."
        )
    rows = [(distance, 0.0, math.inf) for distance in distances + others]
    if others:
        return [*rows, (ProductExpression((distances[0], others[0])), -math.inf, 0.0)]
    above, below = (ProductExpression((distance, free)) for distance in distances)
    return [*rows, (above, -math.inf, 0.0), (below, 0.0, math.inf)]


def _distances(relation: Any) -> list[Any]:
    """What a chain of comparisons keeps from being negative. A range may lack a side."""
    absent = (None, -math.inf, math.inf)
    sides = (side for side in relation.args if not (folding.is_number(side) and side in absent))
    return [high - low for low, high in pairwise(sides)]


def _interval(owner: Any, lower: float | None, upper: float | None) -> tuple[float, float]:
    low = -math.inf if lower is None else float(lower)
    high = math.inf if upper is None else float(upper)
    if low <= high:
        return low, high
    if low - high <= CROSSING_TOLERANCE * max(1.0, abs(low)):
        return high, low
    raise ModelError(
        f"'{owner.name}' has crossed bounds: its lower bound {low:g} is not below its upper "
        f"bound {high:g}, so the model is infeasible. Correct one of them."
    )


def read_box(variables: list[Any]) -> tuple[Floats, Floats, Bools]:
    """Bounds, with those of the domain, and integrality."""
    lower, upper, integer = [], [], []
    for variable in variables:
        try:
            is_boolean = variable.ctype is BooleanVar
            bounds = (0, 1) if is_boolean else variable.bounds
            is_integer = is_boolean or variable.is_integer()
        except IndexError:  # Pyomo takes the first member of a finite domain.
            raise ModelError(
                f"The domain of '{variable.name}' is empty, so the model is infeasible. "
                "Give it a domain that holds a value."
            ) from None
        except (ValueError, ArithmeticError, TypeError) as error:
            raise ModelError(f"A bound of '{variable.name}' is not usable: {error}") from error
        low, high = _interval(variable, *bounds)
        # Pyomo lets a variable be fixed outside its bounds or domain, and solvers then obey.
        if variable.fixed and folding.are_finite([variable.value]):
            low, high = min(low, variable.value), max(high, variable.value)
            is_integer = is_integer and variable.value == round(variable.value)
        lower.append(low)
        upper.append(high)
        integer.append(is_integer)
    return np.array(lower, float), np.array(upper, float), np.array(integer, bool)
