"""A model as plain arrays: linear in its variables and their products."""

from __future__ import annotations

import hashlib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats, Ints
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.core.univariate import NO_FUNCTIONS, UnivariateConstraints


class Infeasible(Exception):
    """The relaxation has no point. `rows` are some of those to blame."""

    def __init__(self, rows: list[int]) -> None:
        super().__init__(rows)
        self.rows = rows


@dataclass(frozen=True, eq=False)
class QuadraticProgram:
    """Minimise `cost.c + offset` over `rows`, where the columns `c` are variables, then products.

    Column `size + k` is the product of the two variables `products[k]`, the smaller index first.
    No product is listed twice.
    """

    lower: Floats
    upper: Floats
    integer: Bools
    products: Ints
    rows: Rows
    cost: Floats
    offset: float
    # False where the model has no objective, or one that was not read. The cost is then zero.
    has_objective: bool
    # The rows that cuts may come from. The others only shape the relaxation.
    targeted: Bools
    variable_names: Sequence[str]
    row_names: Sequence[str]
    # Variables that are functions of others, such as `w = exp(x)`. They constrain as rows do.
    functions: UnivariateConstraints = NO_FUNCTIONS

    @property
    def size(self) -> int:
        """The number of variables."""
        return len(self.lower)

    def quadratic_part(self, columns: Ints, values: Floats) -> tuple[Ints, Floats]:
        """The factors of a row's products, and their weights."""
        is_product = columns >= self.size
        return self.products[columns[is_product] - self.size], values[is_product]

    def variables_in(self, columns: Ints) -> Ints:
        """The factors of the products, and then the plain variables. One may be in twice."""
        is_product = columns >= self.size
        return np.append(self.products[columns[is_product] - self.size], columns[~is_product])

    def product_columns(self) -> defaultdict[int, dict[int, int]]:
        """`[x][y]` is the column of `x*y`, in either order."""
        columns: defaultdict[int, dict[int, int]] = defaultdict(dict)
        for column, (x, y) in enumerate(self.products.tolist(), self.size):
            columns[x][y] = columns[y][x] = column
        return columns

    def columns_at(self, point: Floats) -> Floats:
        """A point of the variables, followed by its products."""
        return np.concatenate([point, point[self.products[:, 0]] * point[self.products[:, 1]]])

    def objective_at(self, point: Floats) -> float:
        return float(self.cost @ self.columns_at(point) + self.offset)

    def without_names(self) -> QuadraticProgram:
        """For another process. The names refer to the user's model."""
        return replace(self, variable_names=(), row_names=())

    def with_products(self, more: Ints) -> QuadraticProgram:
        """The same program, with columns for more products."""
        products, cost = np.concatenate([self.products, more]), np.pad(self.cost, (0, len(more)))
        return replace(self, products=products, cost=cost)


def digest(program: QuadraticProgram, *more: Floats | Bools | str) -> str:
    """The same for equal numbers, on any machine."""
    rows, links = program.rows, program.functions
    parts = [program.lower, program.upper, program.integer, program.products, program.cost]
    parts += [rows.starts, rows.columns, rows.values, rows.lower, rows.upper]
    parts += [links.exponents, links.arguments, links.results, np.array([program.offset])]
    total = hashlib.sha256()
    for part in (*parts, " ".join(links.kinds), *more):
        data = part.encode() if isinstance(part, str) else (part.astype("<f8") + 0.0).tobytes()
        total.update(len(data).to_bytes(8, "big") + data)
    return total.hexdigest()
