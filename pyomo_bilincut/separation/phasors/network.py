"""A program's products as entries of `W = V V*`, where `V` is a vector of complex numbers."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.rows import Rows

REAL, IMAGINARY = 0, 1
# The column of the constant 1.
ONE = -1


class MatrixEntry(NamedTuple):
    """A part of `V[i]*conj(V[j])`, where `i <= j`, times the variable `switch`, from 0 to 1."""

    i: int
    j: int
    part: int = REAL
    switch: int = ONE


# A weighted sum. Its keys are entries and columns of the program.
Form = dict[Any, float]
Interval = tuple[float, float]
# A node twice, for its squared magnitude, or the two of an edge, for its angle.
Ends = tuple[int, int]


class CurrentLimit(NamedTuple):
    """`form*|V[node]|**2 <= 1`. The form is a squared current, as a share of a limit on power."""

    node: int
    form: Form


@dataclass(eq=False)
class Network:
    # What some columns equal. The columns in a form have no form themselves.
    forms: dict[int, Form]
    # The range of each `|V[i]|**2`.
    squares: list[Interval]
    # That of the angle of `V[i]*conj(V[j])`, where it is known to be within less than a turn.
    angles: dict[tuple[int, int], Interval] = field(default_factory=dict)
    # How strongly the rows respond to each edge's product, such as a line's admittance.
    weights: dict[tuple[int, int], float] = field(default_factory=dict)
    currents: list[CurrentLimit] = field(default_factory=list)

    @property
    def entries(self) -> list[MatrixEntry]:
        keys = (key for form in self.forms.values() for key in form)
        return sorted({key for key in keys if isinstance(key, MatrixEntry)})

    def span(self, ends: Ends) -> Interval:
        i, j = ends
        return self.squares[i] if i == j else self.angles.get(ends, (-math.pi, math.pi))

    def range_of(self, entry: MatrixEntry) -> Interval:
        (least, most), (_, other) = self.squares[entry.i], self.squares[entry.j]
        if entry.i == entry.j:
            return least if entry.switch == ONE else 0.0, most
        reach = math.sqrt(max(most * other, 0.0))
        return -reach, reach

    def within(self, ends: Ends, span: Interval) -> Network:
        i, j = ends
        if i != j:
            return replace(self, angles=self.angles | {ends: span})
        return replace(self, squares=[*self.squares[:i], span, *self.squares[i + 1 :]])

    def limit_angle(self, i: int, j: int, low: float, high: float) -> None:
        if i > j:
            i, j, low, high = j, i, -high, -low
        if -math.pi <= low <= high <= math.pi:
            least, most = self.angles.get((i, j), (low, high))
            self.angles[i, j] = max(low, least), min(high, most)


class NetworkNode(NamedTuple):
    """A network with narrower ranges, and a bound on the points within them."""

    bound: float
    network: Network
    # The ranges to tighten next, each with its level in the relaxation, and those that have been.
    waiting: tuple[tuple[Ends, float], ...] = ()
    tightened: tuple[Ends, ...] = ()


def entry(i: int, j: int, part: int, switch: int = ONE) -> Form:
    """That part of `V[i]*conj(V[j])`, in either order."""
    if part == IMAGINARY and i >= j:
        return {MatrixEntry(j, i, part, switch): -1.0} if i > j else {}
    return {MatrixEntry(min(i, j), max(i, j), part, switch): 1.0}


def along(i: int, j: int, angle: float) -> Form:
    """The part of an edge's product in that direction."""
    return {MatrixEntry(i, j, REAL): math.cos(angle), MatrixEntry(i, j, IMAGINARY): math.sin(angle)}


def combined(*parts: tuple[float, Form]) -> Form:
    """The sum of some multiples."""
    total: Form = defaultdict(float)
    for factor, form in parts:
        for key, weight in form.items():
            total[key] += factor * weight
    return {key: weight for key, weight in total.items() if weight}


def forms_of(rows: Rows) -> list[Form]:
    entries = zip(rows.columns.tolist(), rows.values.tolist(), strict=True)
    return [dict(islice(entries, length)) for length in rows.lengths.tolist()]


def definitions(program: QuadraticProgram, wanted: Iterable[int]) -> dict[int, int]:
    """For some variables, the equation that defines them.

    An equation defines a wanted variable if it can, and of those the one in the fewest equations.
    """
    rows, is_free = program.rows, np.arange(len(program.cost)) < program.size
    is_free[program.functions.results] = False
    is_equation = (rows.lower == rows.upper)[rows.row_of_entry]
    columns, owners = rows.columns[is_equation], rows.row_of_entry[is_equation]
    ranks = -columns, np.bincount(columns)[columns], ~np.isin(columns, list(wanted)), owners
    order = np.lexsort(ranks)
    order = order[is_free[columns[order]]]
    # Of several equations for one variable, the first counts.
    chosen = order[np.unique(owners[order], return_index=True)[1]][::-1]
    return dict(zip(columns[chosen].tolist(), owners[chosen].tolist(), strict=True))
