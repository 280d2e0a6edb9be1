"""Sequential lifting of a concave seed inequality over one bipartite row (Theorem 1)."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core.base.var import VarData
from pyomo.core.expr import InequalityExpression

from pyomo_bilincut.errors import ModelError, OptionError
from pyomo_bilincut.modeling.intake.folding import identify_variables
from pyomo_bilincut.modeling.lift.seeds import SEED_FORM, SeedReader, relation_of
from pyomo_bilincut.theory.extreme_points import ROUNDING, RowSet
from pyomo_bilincut.theory.partitions import finite_numbers
from pyomo_bilincut.theory.seeds import Seed
from pyomo_bilincut.theory.sequential import MAX_VARIABLES, lifting_coefficients, worst_violation

# A seed computed in floats fails by a little. Up to this share of its terms' size, the failure
# comes off the right-hand side and is no error.
SEED_TOLERANCE = 1e-9


def lift(
    row: Any,
    seed: Any,
    fixed: Mapping[Any, float] | Iterable[tuple[Any, float]],
    order: Iterable[Any] | None = None,
) -> InequalityExpression:
    """Lift `seed`, which holds with some variables at bounds, to hold on all of `row`.

    Args:
        row: A bipartite bilinear constraint or relational expression, over bounded variables.
        seed: An inequality of affine terms and non-negative multiples of `sqrt(x*y)`.
        fixed: Pairs `(variable, bound)`, or a ComponentMap, under which the seed holds.
        order: The fixed variables in the order of lifting; by default as in `fixed`.

    Returns:
        The seed plus a term `coefficient * (variable - bound)` for each fixed variable, ready for
        `Constraint(expr=...)`. Each coefficient is the strongest that is valid at its turn.

    Raises:
        BilincutError: A condition of Theorem 1 fails, or there are over 20 variables.
    """
    row, seed = relation_of(row, "the row"), relation_of(seed, "the seed")
    if not isinstance(seed, InequalityExpression):
        raise ModelError(f"The seed is not a one-sided inequality. {SEED_FORM}")
    spans = [(v, _from_anchor(v, anchor)) for v, anchor in _anchors(fixed, order).items()]
    # A variable whose bounds are equal has nowhere to be lifted to.
    lifted = ComponentMap((v, (near, far)) for v, (near, far) in spans if near != far)
    free = _free_variables(row, seed, lifted)
    variables = [*free, *lifted]
    box = [*map(_bounds, free), *lifted.values()]

    reader = SeedReader(variables, box)
    smaller, larger = seed.args
    bilinear, concave = reader.row(row), reader.seed(larger - smaller, len(free))
    if len(variables) > MAX_VARIABLES:
        raise ModelError(
            f"The row and the seed have {len(variables)} variables, and exact lifting takes at "
            f"most {MAX_VARIABLES}: its work doubles with each. Gather terms in a bounded "
            "variable, or use the transformation bilincut.hull, which takes rows of any length."
        )
    row_set = RowSet.of(bilinear, box)
    shortfall = _seed_shortfall(row_set.restricted(len(free)), concave, free, box)
    slopes = lifting_coefficients(row_set, replace(concave, constant=concave.constant + shortfall))
    for (variable, (near, far)), slope in zip(lifted.items(), slopes, strict=True):
        if slope:
            larger = larger + slope / (far - near) * (variable - near)
    return InequalityExpression((smaller - shortfall if shortfall else smaller, larger), False)


def _anchors(fixed: Any, order: Iterable[Any] | None) -> ComponentMap:
    """The value of each fixed variable, in the order of lifting."""
    usage = "Give fixed as pairs of one variable and its value, such as [(m.x, 0), (m.y[2], 1)]."
    try:
        pairs = [(v, at) for v, at in (fixed.items() if isinstance(fixed, Mapping) else fixed)]
    except (TypeError, ValueError):
        raise OptionError(usage) from None
    if not all(isinstance(variable, VarData) for variable, _ in pairs):
        raise OptionError(usage)
    anchors = ComponentMap()
    for variable, at in pairs:
        if variable in anchors:
            raise OptionError(f"{variable.name} is fixed twice. List it once.")
        [anchors[variable]] = finite_numbers([at], f"the value of {variable.name}")
    if order is None:
        return anchors
    turns = list(order) if isinstance(order, Iterable) else [order]
    if sorted(map(id, turns)) != sorted(map(id, anchors)):
        names = ", ".join(variable.name for variable in anchors)
        raise OptionError(f"The order must list each fixed variable once: {names}.")
    return ComponentMap((variable, anchors[variable]) for variable in turns)


def _free_variables(row: Any, seed: Any, lifted: ComponentMap) -> list[Any]:
    for variable in identify_variables(seed):
        if variable in lifted:
            raise ModelError(
                f"The seed holds {variable.name}, which is to be lifted. "
                "Write the seed with its fixed value in its place."
            )
    return [v for v in identify_variables(row, seed) if v not in lifted]


def _bounds(variable: Any) -> tuple[float, float]:
    lower, upper = variable.bounds
    if lower is None or upper is None or not 0 <= upper - lower < math.inf:
        raise ModelError(
            f"{variable.name} has the bounds {variable.bounds}. "
            "Lifting needs finite ones, with the lower at most the upper."
        )
    return float(lower), float(upper)


def _from_anchor(variable: Any, anchor: float) -> tuple[float, float]:
    """The bound that the variable is fixed at, then the other."""
    lower, upper = _bounds(variable)
    for near, far in (lower, upper), (upper, lower):
        if math.isclose(anchor, near, rel_tol=ROUNDING):
            return near, far
    raise ModelError(
        f"{variable.name} is fixed at {anchor:.12g}, which is not a bound: a finite coefficient "
        f"need not exist then. Fix it at {lower:.12g} or {upper:.12g}."
    )


def _seed_shortfall(
    restriction: RowSet, seed: Seed, free: Sequence[Any], box: Sequence[tuple[float, float]]
) -> float:
    """How far the seed must give way to hold on the restriction; an error if that is not tiny."""
    worst = worst_violation(restriction, seed)
    if worst.point is None:
        raise ModelError(
            "The restriction is empty: no point satisfies the row with these variables fixed. "
            "Fix fewer of them, or fix them at their other bounds."
        )
    if worst.bound > SEED_TOLERANCE * seed.sizes(np.ones((1, len(free))) / 2)[0]:
        point = ", ".join(
            f"{variable.name} = {near + share * (far - near):.9g}"
            for variable, (near, far), share in zip(free, box, worst.point, strict=False)
        )
        raise ModelError(
            f"The seed is not valid for the restriction: the point {point} satisfies the row and "
            f"violates the seed by {worst.found:.9g}. Weaken the seed by that much."
        )
    return max(worst.bound, 0.0)
