"""A listing as an LP file. Pyomo's writer would rename every row."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator

from pyomo_bilincut.files.flatten import fit_names, one_sided, sense_and_side
from pyomo_bilincut.files.listing import ListedRow, Listing, Variable
from pyomo_bilincut.files.lp.check import CONSTANT
from pyomo_bilincut.files.lp.sections import KEYWORD

# CPLEX takes 255 characters in a name; the rest is room to make it unique.
LONGEST_NAME = 240
_UNFIT_CHARACTER = re.compile(r"[^A-Za-z0-9_(),.!#$%&?@{}~]")
_PAIRED_PARENTHESES = re.compile(r"(?:[^()]|\([^()]*\))*")
# Some reader takes each of these for the start of a number, or for a keyword.
_UNFIT_START = re.compile(
    r"[0-9.,({]|inf|nan|(?:free|subject(?:to)?|such(?:that)?|ints?|gens|bins|ranges|[sp]\.[ci]\.)$|$",
    re.I,
)


def spell_lp(listing: Listing) -> tuple[str, list[tuple[str, str]]]:
    """The text, and the names that had to change."""
    variables, objective = listing["variables"], listing["objective"]
    rows = [side for row in listing["rows"] for side in one_sided(row)]
    if listing["constant"]:
        # Gurobi would take a bare number for a variable's name.
        objective["linear"].append((len(variables), listing["constant"]))
        variables.append({"name": CONSTANT, "lower": 1, "upper": 1, "kind": "continuous"})
    sets = listing.get("sets", [])
    changes = fit_names(variables, _fitting_variable)
    changes += fit_names([objective, *rows, *sets], _fitting)
    names = [variable["name"] for variable in variables]

    lines = ["Maximize" if listing["maximize"] else "Minimize"]
    lines += _body(objective, names, halved=True)
    lines.append("Subject To")
    for row in rows:
        lines += _body(row, names)
        lines.append("  {} {}".format(*sense_and_side(row)))
    lines.append("Bounds")
    lines += map(_bounds, variables)
    for kind, heading in (("integer", "Generals"), ("binary", "Binaries")):
        listed = [f" {variable['name']}" for variable in variables if variable["kind"] == kind]
        lines += [heading, *listed] if listed else []
    lines += ["SOS"] if sets else []
    for ordered in sets:
        members = (f"{names[i]}:{weight}" for i, weight in ordered["members"])
        lines.append(f" {ordered['name']}: S{ordered['level']}:: " + "\n  ".join(members))
    return "\n".join([*lines, "End\n"]), changes


def _body(row: ListedRow, names: list[str], halved: bool = False) -> Iterator[str]:
    yield f" {row['name']}:"
    for i, value in row["linear"] or ([] if row["quadratic"] else [(0, 0.0)]):
        yield f"  {value:+} {names[i]}"
    if row["quadratic"]:
        yield "  + [" if row["linear"] else "  ["
        for i, j, value in row["quadratic"]:
            product = f"{names[i]} ^2" if i == j else f"{names[i]} * {names[j]}"
            yield f"  {2 * value if halved else value:+} {product}"
        yield "  ] / 2" if halved else "  ]"


def _bounds(variable: Variable) -> str:
    name, lower, upper = variable["name"], variable["lower"], variable["upper"]
    if lower == upper:
        return f" {name} = {lower}"
    return f" {lower} <= {name} <= {'+inf' if upper == math.inf else upper}"


def _fitting_variable(name: str) -> str:
    # CPLEX reads `2 e1` as 20, and refuses `2 eel`.
    return f"_{_fitting(name)}" if re.match(r"[eE](?:[0-9.eE]|$)", name) else _fitting(name)


def _fitting(name: str) -> str:
    name = _UNFIT_CHARACTER.sub("_", name.replace("[", "(").replace("]", ")"))[:LONGEST_NAME]
    if not _PAIRED_PARENTHESES.fullmatch(name):
        name = re.sub("[()]", "_", name)
    return f"_{name}" if _UNFIT_START.match(name) or KEYWORD.fullmatch(name) else name
