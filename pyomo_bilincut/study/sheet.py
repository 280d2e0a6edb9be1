"""A CSV file in UTF-8, as any spreadsheet saves it. Lines are added in the file's own layout."""

from __future__ import annotations

import codecs
import csv
import io
import os
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pyomo_bilincut.files.contents import not_utf8
from pyomo_bilincut.files.formats import ContentError, naming

# A spreadsheet takes a cell that starts so for a formula. An apostrophe before it makes it text.
_FORMULA_STARTS = ("=", "+", "-", "@", "'")
_SEPARATORS = ",;\t|"
_LINES_ABOVE_HEADER = 50
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_INVISIBLE = re.compile("[\ufeff\u200b\x00\x1a]")
_NUMBER = re.compile(r"[+-]?(?:(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?|inf|infinity) ?%?")
# As in 1,234 and 1.234, whose mark may stand for the decimals or for the thousands.
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def csv_line(cells: Iterable[object], separator: str = ",", end: str = "\n") -> str:
    """One line, whatever the cells hold. `None` is an empty cell, and text is never a formula."""
    texts = [
        f"'{as_text(cell)}"
        if isinstance(cell, str) and as_text(cell).startswith(_FORMULA_STARTS)
        else as_text(cell)
        for cell in cells
    ]
    line = io.StringIO()
    csv.writer(line, delimiter=separator, lineterminator=end).writerow(texts)
    return line.getvalue()


def as_text(cell: object) -> str:
    return "" if cell is None else " ".join(str(cell).splitlines()).strip()


def as_word(cell: str) -> str:
    """Without what typing changes and meaning does not: case, and the form of the letters."""
    return unicodedata.normalize("NFKC", cell).casefold().replace("\N{MINUS SIGN}", "-").strip()


def as_number(cell: str) -> float | None:
    """With either decimal mark, in any notation. `None` for what is not a number."""
    word = as_word(cell)
    if not _NUMBER.fullmatch(word):
        return None
    value = float(word.rstrip("%").replace(",", "."))
    return value / 100 if word.endswith("%") else value


class SheetLine(dict[str, str]):
    """A line's cells by column, and its place in the file."""

    def __init__(self, cells: Mapping[str, str], number: int) -> None:
        super().__init__(cells)
        self.number = number

    def error(self, column: str, problem: str) -> ContentError:
        return ContentError(
            f"line {self.number} has {self[column]!r} for {column}, which {problem}; "
            "correct it, or delete the line to have its run made again"
        )


@dataclass(frozen=True)
class _Layout:
    names: tuple[str, ...]
    separator: str = ","
    line_end: str = "\n"
    decimal_mark: str = "."


@dataclass(frozen=True)
class _Figure:
    """A number as written. Not a `str`, so that its minus sign gets no apostrophe."""

    text: str

    def __str__(self) -> str:
        return self.text


class Sheet:
    """The lines of a file that has these `columns`, in any order and perhaps among others.

    `numeric` names the columns that tell which decimal mark the file uses.
    """

    def __init__(self, path: Path, columns: Sequence[str], numeric: Sequence[str] = ()) -> None:
        self.path, self._columns, self._numeric = path, tuple(columns), numeric
        self._load()

    def number(self, line: SheetLine, column: str) -> float | None:
        """`None` for an empty cell."""
        cell = as_word(line[column])
        if not cell:
            return None
        value = as_number(cell)
        if value is None:
            raise line.error(column, "is not a plain number")
        if _GROUPED.fullmatch(cell) and self._marks != {cell[-4]}:
            raise line.error(column, "may have a decimal mark or a thousands separator")
        return value

    def add(self, line: Mapping[str, object]) -> SheetLine:
        # It may have been saved from a spreadsheet since it was read.
        if self._stamp() != self._last_seen:
            self._load()
        layout = self._layout
        cells = [
            _Figure(repr(float(cell)).replace(".", layout.decimal_mark))
            if isinstance(cell, float)
            else cell
            for cell in (line.get(name) for name in layout.names)
        ]
        self._append(csv_line(cells, layout.separator, layout.line_end))
        self._last_line += 1
        return SheetLine({name: as_text(line.get(name)) for name in self._columns}, self._last_line)

    def _load(self) -> None:
        self.lines: list[SheetLine] = []
        self._layout, self._marks = _Layout(self._columns), {"."}
        # What the next write must do first: cut the file to a length, and end its last line.
        self._whole_length: int | None = None
        self._missing_end = ""
        self._last_seen = self._stamp()
        with naming(self.path):
            content = self.path.read_bytes() if self.path.exists() else b""
            header = csv_line(self._columns)
            start = content.removeprefix(codecs.BOM_UTF8).strip()
            if len(start) >= len(header) - 1 or not header.encode().startswith(start):
                self._read(content)
                return
        # A new file, or one whose header a crash tore.
        self._whole_length, self._last_line = 0, 1
        self._append(header)

    def _read(self, content: bytes) -> None:
        texts = _lines(content)
        layout, top = _find_header(texts, self._columns)
        if len(texts) > top + 1 and _is_torn(texts[top:], layout):
            texts.pop()
        length = len("".join(texts).encode())
        self._whole_length = length if length < len(content) else None
        self._missing_end = "" if texts[-1].endswith(("\n", "\r")) else layout.line_end
        self._last_line = len(texts)

        reader = _reader(texts[top + 1 :], layout.separator)
        number, width = top + 2, len(layout.names)
        try:
            for cells in reader:
                if any(cell.strip() for cell in cells[width:]):
                    raise ContentError(
                        f"line {number} has {len(cells)} cells for {width} columns; put quotes "
                        f"around each cell that holds {layout.separator!r}"
                    )
                named = dict(zip(layout.names, cells, strict=False))
                own = {n: named.get(n, "").strip().removeprefix("'") for n in self._columns}
                self.lines.append(SheetLine(own, number))
                number = top + 2 + reader.line_num
        except csv.Error as error:
            raise ContentError(
                f"line {number} is not CSV ({error}); check its quotes, or delete it"
            ) from None

        words = {as_word(line[name]) for line in self.lines for name in self._numeric}
        sure = "".join(w for w in words if _NUMBER.fullmatch(w) and not _GROUPED.fullmatch(w))
        self._marks = {mark for mark in ".," if mark in sure} or {"."}
        self._layout = replace(layout, decimal_mark="," if self._marks == {","} else ".")

    def _append(self, text: str) -> None:
        with naming(self.path), self.path.open("ab") as file:
            if self._whole_length is not None:
                file.truncate(self._whole_length)
            file.write((self._missing_end + text).encode(errors="replace"))
            file.flush()
            os.fsync(file.fileno())
        self._whole_length, self._missing_end, self._last_seen = None, "", self._stamp()

    def _stamp(self) -> tuple[int, int] | None:
        with naming(self.path):
            status = self.path.stat() if self.path.exists() else None
        return status and (status.st_size, status.st_mtime_ns)


def _lines(content: bytes) -> list[str]:
    if content.startswith(_WORKBOOK_MARKS):
        raise ContentError("is a spreadsheet's workbook; save it as CSV")
    try:
        # Incremental, since a crash may have torn the last character.
        text = codecs.getincrementaldecoder("utf-8")().decode(content)
    except UnicodeDecodeError as error:
        raise not_utf8(content.count(b"\n", 0, error.start) + 1) from None
    if "\0" in text[:4]:  # UTF-16 can pass for UTF-8, with a zero byte beside each letter.
        raise not_utf8(1)
    return list(io.StringIO(text, newline=""))


def _reader(texts: Iterable[str], separator: str) -> Any:
    visible = (_INVISIBLE.sub("", text) for text in texts)
    return csv.reader(visible, delimiter=separator, skipinitialspace=True, strict=True)


def _cells(text: str, separator: str) -> list[str]:
    try:
        return next(_reader([text], separator), [])
    except csv.Error:
        return []


def _is_torn(texts: Sequence[str], layout: _Layout) -> bool:
    """Editors leave out the last line end too, but only a crash leaves out cells with it."""
    last = texts[-1]
    if last.endswith(("\n", "\r")) or len(_cells(last, layout.separator)) >= len(layout.names):
        return False
    try:
        list(_reader(texts[:-1], layout.separator))
    except csv.Error:  # It goes on with a quoted cell that holds a line break.
        return False
    return True


def _find_header(texts: Sequence[str], columns: Sequence[str]) -> tuple[_Layout, int]:
    """The layout under which some line names the columns, and that line."""
    fewest_missing = list(columns)
    for top, line in enumerate(texts[:_LINES_ABOVE_HEADER]):
        for separator in _SEPARATORS:
            names = tuple("_".join(as_word(cell).split()) for cell in _cells(line, separator))
            missing = [name for name in columns if name not in names]
            fewest_missing = min(fewest_missing, missing, key=len)
            if missing:
                continue
            if twice := [name for name in columns if names.count(name) > 1]:
                raise ContentError(f"has the column {twice[0]} twice; rename one of them")
            return _Layout(names, separator, line[len(line.rstrip("\r\n")) :] or "\n"), top
    if 2 * len(fewest_missing) < len(columns):
        raise ContentError(
            f"lacks the column {', '.join(fewest_missing)}; put it back, or choose another name"
        )
    raise ContentError("has other columns than these results; choose another name")
