"""The paper as a library: single inequalities for the row `sum a_i x_i y_i >= rhs`, with no model.

Numbers of theorems and equations are those of Gu, Dey and Richard, "Lifting convex inequalities
for bipartite bilinear programs" (2021).
"""

from pyomo_bilincut.theory.cover_lifting import lifting_bound, lifting_function
from pyomo_bilincut.theory.covers import (
    cover_inequality,
    lifted_cover_inequality,
    orthant_inequality,
    strong_cover_inequality,
)
from pyomo_bilincut.theory.hull_block import extended_hull
from pyomo_bilincut.theory.inequality import Inequality
from pyomo_bilincut.theory.optimum import minimize_over_cover
from pyomo_bilincut.theory.partitions import (
    Partition,
    has_minimal_cover,
    is_minimal_cover,
    minimal_cover_partitions,
)

__all__ = [
    "Inequality",
    "Partition",
    "cover_inequality",
    "extended_hull",
    "has_minimal_cover",
    "is_minimal_cover",
    "lifted_cover_inequality",
    "lifting_bound",
    "lifting_function",
    "minimal_cover_partitions",
    "minimize_over_cover",
    "orthant_inequality",
    "strong_cover_inequality",
]
