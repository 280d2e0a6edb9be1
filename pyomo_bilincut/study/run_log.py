"""A CSV file that takes a line as each run finishes, and from which a rerun resumes.

A spreadsheet may save it at any time, so each line is added in the layout that the file has then.
"""

from __future__ import annotations

import csv
import io
import os
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

from pyomo_bilincut.files.contents import decode
from pyomo_bilincut.files.formats import ContentError, naming
from pyomo_bilincut.study.cells import as_number, as_text, as_word, csv_line, meaning

_SEPARATORS = ",;\t|"
_LINES_ABOVE_HEADER = 50
# As in 1,234 and 1.234, whose mark may stand for the decimals or for the thousands.
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


class Line(dict[str, str]):
    """A line's cells by column, and its place in the file."""

    number = 0

    def error(self, column: str, problem: str) -> ContentError:
        return ContentError(
            f"line {self.number} has {self[column]!r} for {column}, which {problem}; "
            "correct it, or delete the line to have its run made again"
        )


class RunLog:
    """Lines with these `columns`, in any order and perhaps among others.

    Two lines are of the same run if they agree on all of `key`. The `numeric` columns tell which
    decimal mark the file uses.
    """

    def __init__(
        self, path: Path, columns: Sequence[str], key: Sequence[str], numeric: Sequence[str] = ()
    ) -> None:
        self.path, self._columns, self._key, self._numeric = path, columns, key, numeric
        self.runs: dict[tuple[str, ...], list[Line]] = defaultdict(list)
        with naming(path):
            for line in self._read():
                self.runs[self.key_of(line)].append(line)

    def key_of(self, line: Mapping[str, object]) -> tuple[str, ...]:
        return tuple(meaning(line.get(column)) for column in self._key)

    def find(self, run: Mapping[str, object]) -> Line | None:
        """The last line of the run, as text."""
        return next(reversed(self.runs.get(self.key_of(run), [])), None)

    def number(self, line: Line, column: str) -> float | None:
        """`None` for an empty cell."""
        if (value := as_number(cell := line[column])) is None and cell:
            raise line.error(column, "is not a plain number")
        if _GROUPED.fullmatch(cell) and self._marks != {cell[-4]}:
            raise line.error(column, "may have a decimal mark or a thousands separator")
        return value

    def add(self, line: Mapping[str, object]) -> None:
        with naming(self.path), self.path.open("ab") as file:
            self._read()
            last = self._whole[-1]
            end = "\r\n" if self._whole[0].endswith(b"\r\n") else "\n"
            mark = "," if self._marks == {","} else "."
            text = csv_line(map(line.get, self._names), self._separator, end, mark)
            file.truncate(sum(map(len, self._whole)))
            file.write(b"" if last.endswith((b"\n", b"\r")) else end.encode())
            file.write(text.encode(errors="replace"))
            file.flush()
            os.fsync(file.fileno())
        self.runs[self.key_of(line)].append(Line({c: as_text(line.get(c)) for c in self._columns}))

    def _read(self) -> list[Line]:
        """The whole lines. It notes the layout."""
        content = self.path.read_bytes() if self.path.exists() else b""
        header = csv_line(self._columns).encode()
        if header.startswith(content.decode("utf-8-sig", "replace").strip().encode()):
            self.path.write_bytes(content := header)  # A new file, or one whose header was torn.
        self._whole = content.splitlines(keepends=True)
        # A crash leaves NULs, and DOS a Ctrl-Z. But a NUL at the start shows UTF-16, to be refused.
        skipped = b"" if b"\0" in content[:4] else b"\0\x1a"
        visible = [line.translate(None, skipped) for line in self._whole]
        top = self._find_header(visible)
        if len(visible) > top + 1 and self._is_torn(visible):
            del self._whole[-1], visible[-1]

        texts = io.StringIO(decode(b"".join(visible[top:]))).readlines()[1:]
        reader = csv.reader(texts, delimiter=self._separator, skipinitialspace=True, strict=True)
        lines, number, width = [], top + 2, len(self._names)
        try:
            for cells in reader:
                if any(cell.strip() for cell in cells[width:]):
                    raise csv.Error(f"{len(cells)} cells for {width} columns")
                named = dict(zip(self._names, cells, strict=False))
                line = Line({c: named.get(c, "").strip().removeprefix("'") for c in self._columns})
                line.number, number = number, top + 2 + reader.line_num
                lines.append(line)
        except csv.Error as error:
            raise ContentError(
                f"line {number} is not CSV ({error}); check its quotes, or delete it"
            ) from None

        words = {line[column] for line in lines for column in self._numeric}
        sure = "".join(w for w in words if as_number(w) is not None and not _GROUPED.fullmatch(w))
        self._marks = {mark for mark in ".," if mark in sure} or {"."}
        return lines

    def _is_torn(self, lines: list[bytes]) -> bool:
        """Editors leave out the last line end too, but only a crash leaves out cells with it."""
        *others, last = lines
        ends_a_quoted_cell = b"".join(others).count(b'"') % 2
        is_short = len(_cells(last, self._separator)) < len(self._names)
        return is_short and not (last.endswith((b"\n", b"\r")) or ends_a_quoted_cell)

    def _find_header(self, lines: list[bytes]) -> int:
        """The number of the line that names the columns. It notes their names and separator."""
        layouts = (
            (["_".join(as_word(cell).split()) for cell in _cells(text, separator)], separator, top)
            for top, text in enumerate(lines[:_LINES_ABOVE_HEADER])
            for separator in _SEPARATORS
        )
        names, self._separator, top = max(layouts, key=lambda x: len({*x[0]} & {*self._columns}))
        if missing := [column for column in self._columns if column not in names]:
            decode(b"".join(lines))  # Another encoding may be the cause.
            if 2 * len(missing) >= len(self._columns):
                raise ContentError("has other columns than these results; choose another name")
            raise ContentError(
                f"lacks the column {', '.join(missing)}; put it back, or choose another name"
            )
        if twice := [column for column in self._columns if names.count(column) > 1]:
            raise ContentError(f"has the column {twice[0]} twice; rename one of them")
        self._names = names
        return top


def _cells(line: bytes, separator: str) -> list[str]:
    """Of a line that may be torn, or no text at all."""
    text = line.decode("utf-8-sig", "replace").replace("\0", "?")[: csv.field_size_limit()]
    return next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
