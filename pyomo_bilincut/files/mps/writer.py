"""The writer of MPS files, in free layout. Pyomo's own would rename every row."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator

from pyomo_bilincut.files.rows import LONGEST_NAME, FileRow, Renamings, fitted, labels_of, rows_of
from pyomo_bilincut.model.model import Model

# CPLEX or HiGHS takes each of these for a mark, a heading or the name of a set.
_RESERVED = re.compile("MARKER|NAME|OBJSENSE|QCMATRIX|QSECTION|CSECTION|RHS1|RNG1|BND1|", re.I)
_SENSES = {"=": "E", "<=": "L", ">=": "G"}
_MARKER = "    MARKER    'MARKER'                 '{}'"
# A reader recovers a range's upper side as lower + width. Beyond this ratio of the sides, that
# would be off by more than 1e-12 of the upper side.
_WIDEST_RANGE = 1e4


def write_mps(model: Model) -> tuple[str, Renamings]:
    """The text, and the names that had to change."""
    program, (objective, *rows), changes = model.program, rows_of(model), Renamings()
    rows = [objective, *(s for row in rows for s in ([row] if _is_range(row) else row.one_sided()))]
    names = fitted(program.variable_names, _fit, changes)
    labels = iter(fitted(labels_of(model, rows), _fit, changes))
    objective, *rows = [row._replace(name=next(labels)) for row in rows]
    integer = program.integer.tolist()

    lines = ["NAME          model", *(["OBJSENSE", "    MAX"] if model.maximize else [])]
    lines += ["ROWS", f" N  {objective.name}"]
    lines += [f" {_SENSES[row.sense_and_side()[0]]}  {row.name}" for row in rows]
    lines += ["COLUMNS", *_columns(names, integer, [objective, *rows]), "RHS"]
    if program.offset:
        lines.append(_line("RHS1", objective.name, -model.sign * float(program.offset)))
    lines += [_line("RHS1", row.name, row.sense_and_side()[1]) for row in rows]
    if ranges := [_line("RNG1", row.name, row.upper - row.lower) for row in rows if _is_range(row)]:
        lines += ["RANGES", *ranges]
    lines.append("BOUNDS")
    for bounds in map(_bounds, names, program.lower.tolist(), program.upper.tolist(), integer):
        lines += bounds
    lines += ["SOS"] if model.sets else []
    for _, level, members, weights in model.sets:
        lines.append(f" S{level} {next(labels)}")
        lines += [_line(names[i], str(float(w))) for i, w in zip(members, weights, strict=True)]
    # One triangle of Q, where the objective is x'Qx / 2.
    lines += ["QUADOBJ"] if objective.quadratic else []
    lines += [_line(names[i], names[j], 2 * v if i == j else v) for i, j, v in objective.quadratic]
    for row in rows:
        lines += [f"QCMATRIX   {row.name}"] if row.quadratic else []
        for i, j, value in row.quadratic:
            entries = [(i, i, value)] if i == j else [(i, j, value / 2), (j, i, value / 2)]
            lines += [_line(names[p], names[q], entry) for p, q, entry in entries]
    return "\n".join([*lines, "ENDATA\n"]), changes


def _line(first: str, second: str, value: object = "", kind: str = "") -> str:
    """Fields at the columns of the fixed layout, which readers of either layout accept."""
    return f" {kind:<2} {first:<8}  {second:<8}  {value}".rstrip()


def _is_range(row: FileRow) -> bool:
    """Whether the row goes in RANGES, which not every solver allows for a quadratic row."""
    is_linear_range = not row.quadratic and -math.inf < row.lower < row.upper < math.inf
    return is_linear_range and abs(row.lower) <= _WIDEST_RANGE * max(abs(row.upper), 1.0)


def _columns(names: list[str], integer: list[bool], rows: list[FileRow]) -> Iterator[str]:
    entries: list[list[str]] = [[] for _ in names]
    for row in rows:
        for i, value in row.linear:
            entries[i].append(_line(names[i], row.name, value))
    for name, is_integer, column in zip(names, integer, entries, strict=True):
        own = column or [_line(name, rows[0].name, 0.0)]
        yield from [_MARKER.format("INTORG"), *own, _MARKER.format("INTEND")] if is_integer else own


def _bounds(name: str, lower: float, upper: float, is_integer: bool) -> list[str]:
    """Both sides, always: readers differ on the defaults of an integer or a negative variable."""
    if is_integer and (lower, upper) == (0, 1):
        return [_line("BND1", name, kind="BV")]
    if (lower, upper) == (-math.inf, math.inf):
        return [_line("BND1", name, kind="FR")]
    return [
        _line("BND1", name, kind="MI") if lower == -math.inf else _line("BND1", name, lower, "LO"),
        _line("BND1", name, kind="PL") if upper == math.inf else _line("BND1", name, upper, "UP"),
    ]


def _fit(name: str) -> str:
    # Quotes mark integer sections, and `$` and `*` start comments.
    name = re.sub(r"[\s'\"]|^[$*]", "_", name)
    name = name.encode()[:LONGEST_NAME].decode(errors="ignore")
    return f"_{name}" if _RESERVED.fullmatch(name) else name
