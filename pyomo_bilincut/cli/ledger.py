"""A CSV file that takes a line as each run finishes, and from which a rerun resumes."""

from __future__ import annotations

import csv
import io
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from pyomo_bilincut.files.formats import ContentError, naming

# A spreadsheet takes a cell that starts so for a formula. An apostrophe before it makes it text.
_FORMULA_STARTS = ("=", "+", "-", "@", "'")


def csv_line(cells: Iterable[object]) -> str:
    """One line, whatever the cells hold. `None` is an empty cell, and text is never a formula."""
    texts = [
        f"'{_text(cell)}"
        if isinstance(cell, str) and _text(cell).startswith(_FORMULA_STARTS)
        else _text(cell)
        for cell in cells
    ]
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(texts)
    return line.getvalue()


def _text(cell: object) -> str:
    return "" if cell is None else " ".join(str(cell).splitlines()).strip()


class Ledger:
    """Lines with these `columns`. Two lines are of the same run if they agree on all of `key`."""

    def __init__(self, path: Path, columns: Sequence[str], key: Sequence[str]) -> None:
        self._path, self._columns, self._key = path, list(columns), key
        self._lines: dict[tuple[str, ...], dict[str, str]] = {}
        with naming(path):
            content = path.read_bytes() if path.exists() else b""
            whole = content[: content.rfind(b"\n") + 1]
            header = csv_line(columns).encode()
            if not header.startswith(content):
                self._load(whole.decode("utf-8-sig", "surrogateescape"))
            # What follows the last line end was torn by a crash, perhaps within a number.
            if len(whole) < len(content):
                os.truncate(path, len(whole))
        if not whole:
            self._write(header)

    def find(self, run: Mapping[str, object]) -> dict[str, str] | None:
        """The latest line of the run, as text."""
        return self._lines.get(self._key_of(run))

    def add(self, line: Mapping[str, object]) -> None:
        cells = {column: line.get(column) for column in self._columns}
        self._write(csv_line(cells.values()).encode(errors="surrogateescape"))
        self._lines[self._key_of(cells)] = {name: _text(cell) for name, cell in cells.items()}

    def _key_of(self, line: Mapping[str, object]) -> tuple[str, ...]:
        return tuple(_text(line[column]) for column in self._key)

    def _load(self, text: str) -> None:
        try:
            header, *lines = [next(csv.reader([line]), []) for line in text.split("\n")]
        except csv.Error:
            header = []
        if header != self._columns:
            raise ContentError("has other columns than these results; choose another name")
        for cells in lines:
            if len(cells) == len(header):
                line = {n: c.removeprefix("'") for n, c in zip(header, cells, strict=True)}
                self._lines[self._key_of(line)] = line

    def _write(self, content: bytes) -> None:
        with naming(self._path), self._path.open("ab") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
