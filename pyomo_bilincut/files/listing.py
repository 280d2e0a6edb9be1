"""A model as plain lists: what a reader's process hands back, and what the writers take."""

from __future__ import annotations

from typing import Literal, TypedDict

Kind = Literal["continuous", "integer", "binary"]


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
    # An expression as SCIP prints it, with `<x7>` for variable 7, or empty.
    nonlinear: str


class Listing(TypedDict):
    variables: list[Variable]
    rows: list[ListedRow]
    # Its sides mean nothing.
    objective: ListedRow
    constant: float
    maximize: bool
