"""Check an NL file, and find its names.

The format has no closing line, so the header's counts are all that tells a truncated file.
"""

from __future__ import annotations

import re
import struct
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from pyomo_bilincut.files.contents import decode, load, require_decoded
from pyomo_bilincut.files.formats import ContentError, name_files
from pyomo_bilincut.files.prepared import NUMBER, Prepared, unsupported

_HEADER_LINES = 10
_BINARY_START = re.compile(rb"b[0-9 ]")
_SOS_SUFFIX = re.compile(rb"S(?:[0-9 ]+|.{12})(sos|sosno|sosref)(?![a-z_])", re.S)
# The reader stops at the end of a number and skips the rest of the line, as in `1,5`.
_STRAY_LINE = re.compile(
    rf"^(?![SFh]|[A-Za-z]?(?:[ \t]*[+-]?(?:{NUMBER}|(?i:inf|infinity))(?!\S))*$).*", re.M
)


class _Counts(NamedTuple):
    variables: int
    rows: int
    objectives: int
    row_entries: int
    objective_entries: int


def prepare_nl(content: bytes, path: Path) -> Prepared:
    if _BINARY_START.match(content):
        counts = _header(content.decode("latin-1").split("\n", _HEADER_LINES))
        _check_binary(content, counts)
    else:
        text = re.sub(r"#.*", "", decode(content))
        lines = [" ".join(line.split()) for line in text.split("\n")]
        counts = _header([line for line in lines if line])
        _check_text("\n".join(lines), counts)
        content = "".join(f"{line}\n" for line in lines if line).encode()
    if suffix := _SOS_SUFFIX.search(content):
        raise unsupported(f"SOS constraints (the suffix {suffix[1].decode()})")
    row_file, column_file = name_files(path)
    rows = _names(row_file, [f"R{i}" for i in range(counts.rows)] + [""] * counts.objectives)
    variables = _names(column_file, [f"x{i}" for i in range(counts.variables)])
    return Prepared(content, variables, rows[: counts.rows], "".join(rows[counts.rows :]))


def _header(lines: Sequence[str]) -> _Counts:
    if not lines or not re.match(r"[gb][0-9 ]", lines[0] + " "):
        raise ContentError("does not start with the header of an NL file")
    if len(lines) <= _HEADER_LINES:
        raise ContentError("is truncated: it ends within its header")
    try:
        sizes, nonlinear, *_, entries, _, _ = (
            [int(word) for word in line.partition("#")[0].split()]
            for line in lines[1:_HEADER_LINES]
        )
        counts = _Counts(sizes[0], sizes[1], sizes[2], entries[0], entries[1])
    except (ValueError, IndexError):
        raise ContentError("has a damaged NL header") from None
    if not all(0 <= count <= sum(map(len, lines)) for count in counts):
        raise ContentError("is truncated: its header counts more than the file holds")
    if counts.objectives > 1:
        raise unsupported("multiple objectives")
    if any(sizes[5:6]):
        raise unsupported("logical constraints")
    if any(nonlinear[2:4]):
        raise unsupported("complementarity constraints")
    return counts


def _check_text(text: str, counts: _Counts) -> None:
    require_decoded(text)

    def entries(letter: str) -> int:
        return sum(map(int, re.findall(rf"^{letter}[0-9]+\s+([0-9]+)$", text, re.M)))

    def segments(letter: str) -> int:
        return len(re.findall(rf"^{letter}", text, re.M))

    # SCIP, which puts the bounds first, counts the variables of a nonlinear row but lists none.
    unlisted = 0
    if 0 <= text.find("\nb\n") < text.find("\nC") and not segments("k"):
        bodies = re.findall(r"^C[0-9]+\n+((?:[onv0-9].*\n+)*)", text, re.M)
        unlisted = sum(len(set(re.findall(r"^v[0-9]+", body, re.M))) for body in bodies)
    if (
        entries("J") + unlisted < counts.row_entries
        or entries("G") < counts.objective_entries
        or segments("C") < counts.rows
        or segments("O") < counts.objectives
        or (counts.rows and not segments("r"))
        or (counts.variables and not segments("b"))
    ):
        raise ContentError("is truncated: it holds less than its header counts")
    if not text.endswith("\n"):
        raise ContentError("may be truncated within a number; if it is whole, end its last line")
    if stray := _STRAY_LINE.search(text):
        line = text.count("\n", 0, stray.start()) + 1
        raise ContentError(f"line {line}: expected numbers, but found {stray[0][:60]!r}")


def _check_binary(content: bytes, counts: _Counts) -> None:
    """AMPL writes the objective's entries last, each an index and a value."""
    tail = content[-(9 + 12 * counts.objective_entries) :]
    starts = [struct.pack(f"{order}cii", b"G", 0, counts.objective_entries) for order in "<>"]
    if tail[:9] not in starts:
        raise ContentError(
            "is truncated, or a binary NL file that does not end with its objective; "
            "write it as text (in AMPL: write gNAME;)"
        )


def _names(path: Path, defaults: list[str]) -> list[str]:
    if not defaults or not path.is_file():
        return defaults
    try:
        text = decode(load(path))
        require_decoded(text)
    except ContentError as error:
        raise ContentError(f"its list of names {path.name} {error}") from None
    names = [line.strip() for line in text.split("\n") if line.strip()]
    if len(names) != len(defaults):
        raise ContentError(
            f"{path.name} lists {len(names)} names where the model has {len(defaults)}; "
            "write both again, or remove it"
        )
    return names
