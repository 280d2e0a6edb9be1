"""Products whose two factors stand nowhere else but in the objective, as costs.

Rows see only such a product, so a best point buys it at the least cost. With prices `p` and `q`,
that is at `x = s/p` and `y = s/q` for some spending `s`, each clipped to its bounds. All other
points are dominated, and along this path a bound on one factor is a bound on the other.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.core.program import QuadraticProgram


@dataclass(frozen=True, eq=False)
class LonePairs:
    """`columns` are the products'. The other arrays have a line a pair, and a column a factor."""

    columns: Ints
    factors: Ints
    prices: Floats
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, program: QuadraticProgram) -> LonePairs:
        size, functions = program.size, program.functions
        places = program.products.ravel(), program.rows.columns
        uses = np.bincount(
            np.concatenate([*places, functions.arguments, functions.results]), minlength=size
        )
        is_lone = (uses[:size] == 1) & ~program.integer & (program.cost[:size] > 0)
        is_lone &= (program.lower >= 0) & (program.lower < program.upper)
        chosen = np.flatnonzero(is_lone[program.products].all(axis=1))
        factors = program.products[chosen]
        numbers = (part[factors] for part in (program.cost, program.lower, program.upper))
        return cls(size + chosen, factors, *numbers)

    def __len__(self) -> int:
        return len(self.factors)

    def at(self, spending: Floats) -> Floats:
        return np.clip(spending[:, None] / self.prices, self.lower, self.upper)

    def followers(self, upper: Floats) -> Ints:
        """Of each pair, the factor that reaches its upper bound first."""
        return self.factors[
            np.arange(len(self)), (upper[self.factors] * self.prices).argmin(axis=1)
        ]

    def cheapest(self, point: Floats, products: Floats | None = None) -> Floats:
        """The point on the paths with these products, or else with its own."""
        products = point[self.factors].prod(axis=1) if products is None else products
        product = products.clip(min=0.0)[:, None]
        with np.errstate(divide="ignore", invalid="ignore"):
            # One factor's bounds limit the other, where the product is given.
            least = np.fmax(self.lower, product / self.upper[:, ::-1])
            most = np.fmin(self.upper, product / self.lower[:, ::-1])
        even = np.sqrt(product * self.prices[:, ::-1] / self.prices)
        point = point.copy()
        point[self.factors] = even.clip(least, most).clip(self.lower, self.upper)
        return point
