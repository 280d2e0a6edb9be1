"""A model as plain lists: what a reader's process hands back, and what the writers take."""

from __future__ import annotations

from typing import Literal, TypedDict

Kind = Literal["continuous", "integer", "binary"]
# A number, the index of a variable, or the code of an NL operator and its number of operands.
Node = float | int | tuple[int, int]


class Variable(TypedDict):
    name: str
    lower: float
    upper: float
    kind: Kind


class ListedRow(TypedDict):
    """`lower <= linear + quadratic + nonlinear <= upper`, over indices of variables."""

    name: str
    lower: float
    upper: float
    linear: list[tuple[int, float]]
    quadratic: list[tuple[int, int, float]]
    # An expression as SCIP prints it, with `<x7>` for variable 7, or its nodes in prefix order.
    nonlinear: str | list[Node]


class OrderedSet(TypedDict):
    """An SOS constraint. Each member is the index of a variable, and its weight."""

    name: str
    level: int
    members: list[tuple[int, float]]


class _Extras(TypedDict, total=False):
    sets: list[OrderedSet]
    # What several rows share. Each counts as a further variable, for the rows and the later ones.
    expressions: list[list[Node]]


class Listing(_Extras):
    variables: list[Variable]
    rows: list[ListedRow]
    # Its sides mean nothing.
    objective: ListedRow
    constant: float
    maximize: bool


def empty_row(name: str) -> ListedRow:
    return {"name": name, "lower": 0, "upper": 0, "linear": [], "quadratic": [], "nonlinear": ""}
