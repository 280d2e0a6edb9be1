"""A listing as a free-layout MPS file. Pyomo's writer would rename every row."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator

from pyomo_bilincut.files.flatten import fit_names, one_sided, sense_and_side
from pyomo_bilincut.files.listing import ListedRow, Listing, Variable
from pyomo_bilincut.files.lp.spelling import LONGEST_NAME
from pyomo_bilincut.files.mps.lines import mps_line

# CPLEX or HiGHS takes each of these for a mark, a heading or the name of a set.
_RESERVED = re.compile("MARKER|NAME|OBJSENSE|QCMATRIX|QSECTION|CSECTION|RHS1|RNG1|BND1|", re.I)
_SENSES = {"=": "E", "<=": "L", ">=": "G"}
# A reader recovers a range's upper side as lower + width. Beyond this ratio of the sides, that
# would be off by more than 1e-12 of the upper side.
_WIDEST_RANGE = 1e4


def spell_mps(listing: Listing) -> tuple[str, list[tuple[str, str]]]:
    """The text, and the names that had to change."""
    variables, objective = listing["variables"], listing["objective"]
    rows = [
        side for row in listing["rows"] for side in ([row] if _is_range(row) else one_sided(row))
    ]
    sets = listing.get("sets", [])
    changes = fit_names(variables, _fitting) + fit_names([objective, *rows, *sets], _fitting)
    names = [variable["name"] for variable in variables]

    lines = ["NAME          model"]
    lines += ["OBJSENSE", "    MAX"] if listing["maximize"] else []
    lines += ["ROWS", f" N  {objective['name']}"]
    lines += [f" {_SENSES[sense_and_side(row)[0]]}  {row['name']}" for row in rows]
    lines += ["COLUMNS", *_columns(variables, [objective, *rows]), "RHS"]
    if listing["constant"]:
        lines.append(mps_line("", "RHS1", objective["name"], -listing["constant"]))
    lines += [mps_line("", "RHS1", row["name"], sense_and_side(row)[1]) for row in rows]
    if ranges := [row for row in rows if _is_range(row)]:
        lines.append("RANGES")
        lines += [mps_line("", "RNG1", row["name"], row["upper"] - row["lower"]) for row in ranges]
    lines.append("BOUNDS")
    for variable in variables:
        lines += _bounds(variable)
    lines += ["SOS"] if sets else []
    for ordered in sets:
        lines.append(f" S{ordered['level']} {ordered['name']}")
        lines += [mps_line("", names[i], str(weight)) for i, weight in ordered["members"]]
    if objective["quadratic"]:
        # One triangle of Q, where the objective is x'Qx / 2.
        lines.append("QUADOBJ")
        for i, j, value in objective["quadratic"]:
            lines.append(mps_line("", names[i], names[j], 2 * value if i == j else value))
    for row in rows:
        lines += [f"QCMATRIX   {row['name']}"] if row["quadratic"] else []
        for i, j, value in row["quadratic"]:
            entries = [(i, i, value)] if i == j else [(i, j, value / 2), (j, i, value / 2)]
            lines += [mps_line("", names[p], names[q], entry) for p, q, entry in entries]
    return "\n".join([*lines, "ENDATA\n"]), changes


def _is_range(row: ListedRow) -> bool:
    """Whether the row goes in RANGES, which not every solver allows for a quadratic row."""
    lower, upper = row["lower"], row["upper"]
    if row["quadratic"] or not -math.inf < lower < upper < math.inf:
        return False
    return abs(lower) <= _WIDEST_RANGE * max(abs(upper), 1.0)


def _columns(variables: list[Variable], rows: list[ListedRow]) -> Iterator[str]:
    entries: list[list[tuple[str, float]]] = [[] for _ in variables]
    for row in rows:
        for i, value in row["linear"]:
            entries[i].append((row["name"], value))
    for variable, column in zip(variables, entries, strict=True):
        is_integer = variable["kind"] != "continuous"
        if is_integer:
            yield "    MARKER    'MARKER'                 'INTORG'"
        for name, value in column or [(rows[0]["name"], 0.0)]:
            yield mps_line("", variable["name"], name, value)
        if is_integer:
            yield "    MARKER    'MARKER'                 'INTEND'"


def _bounds(variable: Variable) -> list[str]:
    """Both sides, always: readers differ on the defaults of an integer or a negative variable."""
    name, lower, upper = variable["name"], variable["lower"], variable["upper"]
    if variable["kind"] == "binary":
        return [mps_line("BV", "BND1", name)]
    if (lower, upper) == (-math.inf, math.inf):
        return [mps_line("FR", "BND1", name)]
    return [
        mps_line("MI", "BND1", name) if lower == -math.inf else mps_line("LO", "BND1", name, lower),
        mps_line("PL", "BND1", name) if upper == math.inf else mps_line("UP", "BND1", name, upper),
    ]


def _fitting(name: str) -> str:
    # Quotes mark integer sections, and `$` and `*` start comments.
    name = re.sub(r"[\s'\"]|^[$*]", "_", name)
    name = name.encode()[:LONGEST_NAME].decode(errors="ignore")
    return f"_{name}" if _RESERVED.fullmatch(name) else name
