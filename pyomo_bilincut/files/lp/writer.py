"""The writer of LP files. Pyomo's own would rename every row."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator

from pyomo_bilincut.files.lp.reader import CONSTANT
from pyomo_bilincut.files.lp.sections import KEYWORD
from pyomo_bilincut.files.rows import LONGEST_NAME, FileRow, Renamings, fitted, labels_of, rows_of
from pyomo_bilincut.model.model import Model

_UNFIT_CHARACTER = re.compile(r"[^A-Za-z0-9_(),.!#$%&?@{}~]")
_PAIRED_PARENTHESES = re.compile(r"(?:[^()]|\([^()]*\))*")
# Some reader takes each of these for the start of a number, or for a keyword.
_UNFIT_START = re.compile(
    r"[0-9.,({]|inf|nan|(?:free|subject(?:to)?|such(?:that)?|ints?|gens|bins|ranges|[sp]\.[ci]\."
    rf"|{KEYWORD}|)$",
    re.I,
)


def write_lp(model: Model) -> tuple[str, Renamings]:
    """The text, and the names that had to change."""
    program, (objective, *constraints) = model.program, rows_of(model)
    rows = [side for row in constraints for side in row.one_sided()]
    bounds = list(zip(program.lower.tolist(), program.upper.tolist(), strict=True))
    names, changes = list(program.variable_names), Renamings()
    if program.offset:  # Gurobi would take a bare number for a variable's name.
        objective.linear.append((model.size, model.sign * float(program.offset)))
        names, bounds = [*names, CONSTANT], [*bounds, (1, 1)]
    names = fitted(names, _fit_variable, changes)
    labels = iter(fitted(labels_of(model, [objective, *rows]), _fit, changes))

    lines = ["Maximize" if model.maximize else "Minimize", f" {next(labels)}:"]
    lines += [*_body(objective, names, halved=True), "Subject To"]
    for row in rows:
        lines += [f" {next(labels)}:", *_body(row, names), "  {} {}".format(*row.sense_and_side())]
    lines.append("Bounds")
    for name, (lower, upper) in zip(names, bounds, strict=True):
        most = "+inf" if upper == math.inf else upper
        lines.append(f" {name} = {lower}" if lower == upper else f" {lower} <= {name} <= {most}")
    integers = program.integer.nonzero()[0].tolist()
    for heading, is_binary in (("Generals", False), ("Binaries", True)):
        listed = [f" {names[i]}" for i in integers if (bounds[i] == (0, 1)) == is_binary]
        lines += [heading, *listed] if listed else []
    lines += ["SOS"] if model.sets else []
    for _, level, members, weights in model.sets:
        items = (f"{names[i]}:{float(weight)}" for i, weight in zip(members, weights, strict=True))
        lines.append(f" {next(labels)}: S{level}:: " + "\n  ".join(items))
    return "\n".join([*lines, "End\n"]), changes


def _body(row: FileRow, names: list[str], halved: bool = False) -> Iterator[str]:
    for i, value in row.linear or ([] if row.quadratic else [(0, 0.0)]):
        yield f"  {value:+} {names[i]}"
    if row.quadratic:
        yield "  + [" if row.linear else "  ["
        for i, j, value in row.quadratic:
            product = f"{names[i]} ^2" if i == j else f"{names[i]} * {names[j]}"
            yield f"  {2 * value if halved else value:+} {product}"
        yield "  ] / 2" if halved else "  ]"


def _fit_variable(name: str) -> str:
    # CPLEX reads `2 e1` as 20, and refuses `2 eel`.
    return f"_{_fit(name)}" if re.match(r"[eE](?:[0-9.eE]|$)", name) else _fit(name)


def _fit(name: str) -> str:
    name = _UNFIT_CHARACTER.sub("_", name.replace("[", "(").replace("]", ")"))[:LONGEST_NAME]
    if not _PAIRED_PARENTHESES.fullmatch(name):
        name = re.sub("[()]", "_", name)
    return f"_{name}" if _UNFIT_START.match(name) else name
