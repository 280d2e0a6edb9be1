"""The records of an NL file after its header, alike for the text form and the binary one.

A record is a letter and its fields. Some are followed by a table, whose lines have fields alone.
A layout has a letter for each field: `i` for an integer, `h` for a short one, `d` for a real number
and `s` for a name.
"""

from __future__ import annotations

import struct
from collections.abc import Sequence
from contextlib import suppress
from itertools import compress, count, islice
from typing import Any

from pyomo_bilincut.files.formats import ContentError

_LAYOUTS = {
    # Segments
    **{"C": "i", "O": "ii", "J": "ii", "G": "ii", "V": "iii", "S": "iis"},
    **{"x": "i", "d": "i", "k": "i", "r": "", "b": ""},
    # Parts of an expression
    **{"o": "i", "v": "i", "n": "d", "l": "i", "s": "h"},
    # A range, an upper side, a lower side, no side, and an equality
    **{"0": "dd", "1": "d", "2": "d", "3": "", "4": "d"},
}
_TYPES: dict[str, Any] = {"i": int, "h": int, "d": float, "s": str}


def truncated() -> ContentError:
    return ContentError("is truncated: it holds less than its header counts")


class TextRecords:
    def __init__(self, lines: list[str], start: int) -> None:
        """The lines have no comments or margins. `start` counts those that are not empty."""
        self._all, self._lines, self._at = lines, list(filter(None, lines)), start
        # Most lines of a large file stand in it many times.
        self._known: dict[str, tuple[str, list[Any]]] = {}

    def remain(self) -> bool:
        return self._at < len(self._lines)

    def record(self) -> tuple[str, list[Any]]:
        """A letter that is not known has no fields."""
        try:
            line = self._lines[self._at]
        except IndexError:
            raise truncated() from None
        self._at += 1
        if (found := self._known.get(line)) is None:
            layout = _LAYOUTS.get(line[0])
            fields = [] if layout is None else self._fields(layout, line[1:])
            found = self._known[line] = line[0], fields
        return found

    def table(self, layout: str, height: int) -> Sequence[Sequence[Any]]:
        if not 0 <= height <= len(self._lines) - self._at:
            raise truncated()
        lines = self._lines[self._at : self._at + height]
        with suppress(ValueError):  # The quick way. The other finds the line that is wrong.
            if layout == "i":
                rows: list[Any] = list(zip(map(int, lines)))
            else:
                rows = [(int(number), float(value)) for number, value in map(str.split, lines)]
            self._at += height
            return rows
        return [self._fields(layout, line) for self._at, line in enumerate(lines, self._at + 1)]

    def _fields(self, layout: str, text: str) -> list[Any]:
        try:
            if len(layout) == 1:  # The quick way, for most lines.
                return [_TYPES[layout](text)]
            return [_TYPES[kind](word) for kind, word in zip(layout, text.split(), strict=True)]
        except ValueError:
            found = self._lines[self._at - 1][:60]
            raise self.error(f"expected numbers, but found {found!r}") from None

    def error(self, message: str) -> ContentError:
        line = next(islice(compress(count(1), self._all), self._at - 1, None))
        return ContentError(f"line {line}: {message}")


class BinaryRecords:
    def __init__(self, content: bytes, start: int, is_big_endian: bool) -> None:
        self._content, self._at = content, start
        self._order = ">" if is_big_endian else "<"

    def remain(self) -> bool:
        return self._at < len(self._content)

    def record(self) -> tuple[str, list[Any]]:
        letter = self._take("c")[0].decode("latin-1")
        fields = self._take((layout := _LAYOUTS.get(letter, "")).replace("s", "i"))
        if layout.endswith("s"):  # A name follows its length.
            fields[-1] = self._take(f"{fields[-1]}s")[0].decode("latin-1")
        return letter, fields

    def table(self, layout: str, height: int) -> Sequence[Sequence[Any]]:
        return [self._take(layout) for _ in range(height)]

    def error(self, message: str) -> ContentError:
        return ContentError(f"byte {self._at}: {message}")

    def _take(self, layout: str) -> list[Any]:
        try:
            fields = struct.unpack_from(self._order + layout, self._content, self._at)
        except struct.error:
            raise truncated() from None
        self._at += struct.calcsize(self._order + layout)
        return list(fields)
