"""The records of an NL file after its header, alike for the text form and the binary one.

A record is a letter and its fields. Some are followed by a table, whose lines have fields alone.
A layout has a letter for each field: `i` for an integer, `h` for a short one, `d` for a real number
and `s` for a name.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import compress, count, islice
from operator import length_hint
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
Record = tuple[str, Sequence[Any]]


def truncated() -> ContentError:
    return ContentError("is truncated: it holds less than its header counts")


class TextRecords:
    def __init__(self, lines: list[str], start: int) -> None:
        """The lines have no comments or margins. `start` counts those that are not empty."""
        self._all, self._left = lines, iter(list(filter(None, lines))[start:])
        # Most lines of a large file stand in it many times.
        self.records: Iterator[Record] = map(cache(self._record), self._left)

    def _record(self, line: str) -> Record:
        """A letter that is not known has no fields."""
        layout = _LAYOUTS.get(line[0])
        return line[0], [] if layout is None else self._fields(layout, line, 1)

    def table(self, layout: str, height: int) -> Sequence[Sequence[Any]]:
        if not 0 <= height <= length_hint(self._left):
            raise truncated()
        return [self._fields(layout, line, 0) for line in islice(self._left, height)]

    def _fields(self, layout: str, line: str, start: int) -> Sequence[Any]:
        try:
            if len(layout) == 1:
                return (_TYPES[layout](line[start:]),)
            words = line[start:].split()
            if len(layout) == len(words) == 2:  # Far quicker than the loop, and most lines.
                return _TYPES[layout[0]](words[0]), _TYPES[layout[1]](words[1])
            return [_TYPES[kind](word) for kind, word in zip(layout, words, strict=True)]
        except ValueError:
            raise self.error(f"expected numbers, but found {line[:60]!r}") from None

    def error(self, message: str) -> ContentError:
        line = list(compress(count(1), self._all))[-1 - length_hint(self._left)]
        return ContentError(f"line {line}: {message}")


class BinaryRecords:
    def __init__(self, content: bytes, start: int, is_big_endian: bool) -> None:
        self._content, self._at = content, start
        self._order = ">" if is_big_endian else "<"
        self.records = self._records()

    def _records(self) -> Iterator[Record]:
        while self._at < len(self._content):
            letter = self._take("c")[0].decode("latin-1")
            fields = self._take((layout := _LAYOUTS.get(letter, "")).replace("s", "i"))
            if layout.endswith("s"):  # A name follows its length.
                fields[-1] = self._take(f"{fields[-1]}s")[0].decode("latin-1")
            yield letter, fields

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
