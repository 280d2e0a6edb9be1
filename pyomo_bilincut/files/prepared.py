"""A checked file in which numbered stand-ins replace the names, and the way back.

The solvers' readers disagree on which names are allowed, and add variables and rows of their own.
With stand-ins any name can be read, and whatever a reader added is known by its name.
"""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from pyomo_bilincut.files.formats import ContentError
from pyomo_bilincut.files.listing import ListedRow, Listing, OrderedSet, Variable

# Multiplies a constant term, which the readers take for a name or refuse.
ONE = "one"
NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
# The readers take a coefficient below 1e-13 for zero, and may halve it first.
TINY = 1e-12

_VARIABLE_STAND_IN = re.compile(r"x([0-9]+)")
_ROW_STAND_IN = re.compile(r"lc([0-9]+)_?")
_IN_EXPRESSION = re.compile(r"<(\w+)>")


class TinyTerms(dict[str, tuple[str, float]]):
    """Further stand-ins, each for the stand-in of a variable, or `ONE`, times a tiny number."""

    def stand_in(self, variable: str, coefficient: float) -> str:
        self[name := f"t{len(self)}"] = variable, coefficient
        return name


def is_tiny(coefficient: float) -> bool:
    return 0 < abs(coefficient) < TINY


@dataclass(frozen=True)
class Prepared:
    content: bytes
    variables: Sequence[str]
    rows: Sequence[str]
    objective: str
    # What the file leaves open, for a warning.
    caveat: str = ""
    # These are read here, and the solver's reader does not get them.
    sets: Sequence[OrderedSet] = ()
    tiny: TinyTerms = field(default_factory=TinyTerms)


def variable_stand_in(number: int) -> str:
    return f"x{number}"


def row_stand_in(number: int) -> str:
    """With `_` appended, it stands for the row's other side."""
    return f"lc{number}"


def unsupported(part: str) -> ContentError:
    return ContentError(f"has {part}, which cannot be carried over; write it as ordinary rows")


def restore(read: Listing, prepared: Prepared) -> Listing:
    """The reader's listing in the file's names and order, without what the reader added."""
    numbers: dict[str, int] = {}
    added: dict[str, Variable] = {}
    variables: dict[int, Variable] = {}
    factors: dict[str, float] = {}
    for variable in read["variables"]:
        name = variable["name"]
        meant, factor = prepared.tiny.get(name, (name, 1.0))
        if match := _VARIABLE_STAND_IN.fullmatch(meant):
            numbers[name], factors[name] = (number := int(match[1])), factor
            if meant == name:
                variables[number] = variable.copy()
                variables[number]["name"] = prepared.variables[number]
        elif meant == ONE:
            added[name] = {"name": name, "lower": factor, "upper": factor, "kind": "continuous"}
        else:
            added[name] = variable
    _require_all("variable", prepared.variables, set(variables))
    names = [variable["name"] for variable in read["variables"]]

    def renumbered(row: ListedRow, name: str) -> tuple[ListedRow, float, float]:
        """The row without the added variables, and the least and most that they add to it."""
        least = most = 0.0
        linear = []
        for i, value in row["linear"]:
            if names[i] in numbers:
                linear.append((numbers[names[i]], value * factors[names[i]]))
            elif value:
                ends = value * added[names[i]]["lower"], value * added[names[i]]["upper"]
                least, most = least + min(ends), most + max(ends)
        result: ListedRow = {
            "name": name,
            "lower": row["lower"] - most if math.isfinite(row["lower"]) else row["lower"],
            "upper": row["upper"] - least if math.isfinite(row["upper"]) else row["upper"],
            "linear": linear,
            "quadratic": [
                (numbers[names[i]], numbers[names[j]], v * factors[names[i]] * factors[names[j]])
                for i, j, v in row["quadratic"]
            ],
            "nonlinear": _IN_EXPRESSION.sub(in_expression, str(row["nonlinear"])),
        }
        return result, least, most

    def in_expression(match: re.Match[str]) -> str:
        if match[1] in numbers:
            own, factor = f"<x{numbers[match[1]]}>", factors[match[1]]
            return own if factor == 1 else f"({factor!r}*{own})"
        # What is not fixed is the variable that stands for a nonlinear objective.
        variable = added[match[1]]
        return f"({variable['lower']!r})" if variable["lower"] == variable["upper"] else "0"

    rows: dict[int, ListedRow] = {}
    objective = read["objective"].copy()
    constant = read["constant"]
    for row in read["rows"]:
        if match := _ROW_STAND_IN.fullmatch(row["name"]):
            number = int(match[1])
            new, _, _ = renumbered(row, prepared.rows[number])
            kept = rows.setdefault(number, new)
            kept["lower"] = max(kept["lower"], new["lower"])
            kept["upper"] = min(kept["upper"], new["upper"])
            continue
        # SCIP minimises f as t, with the row f - t <= side.
        free = {name for name, item in added.items() if item["lower"] != item["upper"]}
        if objective["nonlinear"] or not free.intersection(
            _IN_EXPRESSION.findall(str(row["nonlinear"]))
        ):
            raise unsupported(f"a part that the reader calls {row['name']}")
        objective["linear"] = [term for term in objective["linear"] if names[term[0]] not in free]
        objective["nonlinear"] = row["nonlinear"]
        constant -= row["lower"] if read["maximize"] else row["upper"]
    _require_all("row", prepared.rows, set(rows))
    objective, offset, _ = renumbered(objective, prepared.objective)
    return {
        "variables": [variables[number] for number in sorted(variables)],
        "rows": [rows[number] for number in sorted(rows)],
        "objective": objective,
        "constant": constant + offset,
        "maximize": read["maximize"],
        "sets": list(prepared.sets),
    }


def _require_all(kind: str, names: Sequence[str], found: set[int]) -> None:
    for number, name in enumerate(names):
        if number not in found:
            raise ContentError(f"the solver's reader lost the {kind} {name or number}")
