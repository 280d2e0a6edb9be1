"""The convex hull of a minimal covering row, as the extended formulation (10).

The hull is that of `n` sets: in set `i`, every other pair is at (1, 1) and `x_i*y_i >= d_i/a_i`.
With a weight for each set, and `x_part`, `y_part` for its own pair times that weight,

    x_i = x_part_i + 1 - weight_i,    0 <= x_part_i <= weight_i    (and so for y),
    (d_i/a_i) * weight_i**2 <= x_part_i * y_part_i,    sum of weights = 1.

The products are of plain non-negative variables, so conic solvers see rotated cones.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from pyomo_bilincut.errors import ModelError, OptionError
from pyomo_bilincut.theory.covers import whole_cover

# A variable rescaled to [0, 1] misses those ends by rounding.
UNIT_BOX_TOLERANCE = 1e-9


def extended_hull(
    coefficients: Iterable[float], rhs: float, x: Iterable[Any], y: Iterable[Any]
) -> Any:
    """A block that holds `(x, y)` in the convex hull of a row that is a minimal cover.

    `x` and `y` are indexed variables, or lists of variables or affine expressions, bounded within
    [0, 1]. Assign the block to their model.
    """
    from pyomo.core import Block, Constraint, Var  # The rest of the package needs no Pyomo.

    row, excess = whole_cover(coefficients, rhs)
    terms = range(len(row))
    xs, ys = _unit_factors(x, "x", len(row)), _unit_factors(y, "y", len(row))
    block = Block(concrete=True)
    block.weight = weight = Var(terms, bounds=(0, 1))
    block.x_part = x_part = Var(terms, bounds=(0, 1))
    block.y_part = y_part = Var(terms, bounds=(0, 1))
    block.total = Constraint(expr=sum(weight.values()) == 1)
    block.x_link = Constraint(terms, rule=lambda _, i: xs[i] == x_part[i] + 1 - weight[i])
    block.y_link = Constraint(terms, rule=lambda _, i: ys[i] == y_part[i] + 1 - weight[i])
    block.x_cap = Constraint(terms, rule=lambda _, i: x_part[i] <= weight[i])
    block.y_cap = Constraint(terms, rule=lambda _, i: y_part[i] <= weight[i])
    block.cone = Constraint(
        [i for i in terms if row[i] > excess],
        rule=lambda _, i: (row[i] - excess) / row[i] * weight[i] ** 2 <= x_part[i] * y_part[i],
    )
    return block


def _unit_factors(given: Any, what: str, count: int) -> list[Any]:
    from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
    from pyomo.core.base.indexed_component import IndexedComponent
    from pyomo.core.expr import is_potentially_variable

    if isinstance(given, IndexedComponent | Mapping):
        given = given.values()
    factors = list(given) if isinstance(given, Iterable) else [given]
    if len(factors) != count or not all(map(is_potentially_variable, factors)):
        raise OptionError(f"Give {what} as {count} Pyomo variables, one for each term.")
    for factor in factors:
        lower, upper = compute_bounds_on_expr(factor, ignore_fixed=True)
        if None in (lower, upper) or max(-lower, upper - 1) > UNIT_BOX_TOLERANCE:
            raise ModelError(
                f"{factor} is not bounded within [0, 1], and the hull would cut off the rest. "
                "Bound it, or pass it rescaled and scale its coefficient to match."
            )
    return factors
