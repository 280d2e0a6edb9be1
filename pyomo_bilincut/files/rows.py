"""The rows and names of a quadratic `Model`, as the writers of LP and MPS need them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.files.formats import ContentError
from pyomo_bilincut.model.model import Model

# CPLEX takes 255 characters in a name; the rest is room to make it unique.
LONGEST_NAME = 240
# Each name that had to change, as (old, new).
Renamings = list[tuple[str, str]]


class FileRow(NamedTuple):
    """A constraint or the objective, with the variables of its terms by number."""

    name: str
    linear: list[tuple[int, float]]
    quadratic: list[tuple[int, int, float]]
    lower: float = -math.inf
    upper: float = math.inf

    def sense_and_side(self) -> tuple[str, float]:
        """Of a row that is not a range, or of a range's lower side."""
        if self.lower == self.upper:
            return "=", self.lower
        return ("<=", self.upper) if self.lower == -math.inf else (">=", self.lower)

    def one_sided(self) -> list[FileRow]:
        """A range as two rows, which every solver reads. A row with no side gives none."""
        if -math.inf < self.lower != self.upper < math.inf:
            above = self._replace(name=f"{self.name}_lower", upper=math.inf)
            return [above, self._replace(name=f"{self.name}_upper", lower=-math.inf)]
        return [] if (self.lower, self.upper) == (-math.inf, math.inf) else [self]


def rows_of(model: Model) -> Iterator[FileRow]:
    """The cost in the model's own sense and without its constant, and then the program's rows."""
    program, products = model.program, model.program.products.tolist()
    if not model.size:
        raise ContentError("the model has no variable to write")

    def row(name: str, columns: Ints, values: Floats, *sides: float) -> FileRow:
        terms = list(zip(columns.tolist(), values.tolist(), strict=True))
        quadratic = [(*products[k - model.size], value) for k, value in terms if k >= model.size]
        return FileRow(name, [term for term in terms if term[0] < model.size], quadratic, *sides)

    costs = np.flatnonzero(program.cost)
    yield row(model.objective_name or "objective", costs, model.sign * program.cost[costs])
    for number, name in enumerate(program.row_names):
        yield row(name, *program.rows[number])


def labels_of(model: Model, rows: Sequence[FileRow]) -> list[str]:
    """The names of the rows and then of the SOS constraints, which must all differ."""
    return [row.name for row in rows] + [ordered.name for ordered in model.sets]


def fitted(names: Sequence[str], fit: Callable[[str], str], changes: Renamings) -> list[str]:
    """The names, made unique and fit for a format. Those that change are added to `changes`."""
    kept = {name for name in names if fit(name) == name}
    taken: dict[str, None] = {}
    for number, old in enumerate(names):
        new = fit(old)
        while new in taken or (new != old and new in kept):
            new = f"{new}_{number}"
        taken[new] = None
        changes += [] if new == old else [(old, new)]
    return list(taken)
