"""The records of an NL file after its header, alike for the text form and the binary one.

A record is a letter, fields, or both. A layout has a letter for each field: `i` for an integer,
`h` for a short one, `d` for a real number and `s` for a name.
"""

from __future__ import annotations

import re
import struct
from collections.abc import Iterable
from typing import Any

from pyomo_bilincut.files.formats import ContentError
from pyomo_bilincut.files.prepared import NUMBER

_INTEGER = (re.compile("[+-]?[0-9]{1,18}"), int)
_FIELDS: dict[str, tuple[re.Pattern[str], Any]] = {
    "i": _INTEGER,
    "h": _INTEGER,
    "d": (re.compile(rf"[+-]?(?:{NUMBER}|(?i:inf|infinity))"), float),
    "s": (re.compile(r"\S+"), str),
}


def truncated() -> ContentError:
    return ContentError("is truncated: it holds less than its header counts")


class TextRecords:
    def __init__(self, lines: Iterable[tuple[int, str]]) -> None:
        """Each line has its number, and is neither empty nor a comment."""
        self._lines = iter(lines)
        self._number, self._line = 0, ""
        self._after_letter: str | None = None

    def letter(self) -> str:
        """Nothing at the end of the file."""
        self._number, self._line = next(self._lines, (self._number, ""))
        self._after_letter = self._line[1:]
        return self._line[:1]

    def fields(self, layout: str) -> list[Any]:
        text, self._after_letter = self._after_letter, None
        if text is None:
            self._number, self._line = next(self._lines, (self._number, ""))
            text = self._line
        if not self._line:
            raise truncated()
        words = text.split()
        values = [
            _FIELDS[kind][1](word)
            for kind, word in zip(layout, words, strict=False)
            if _FIELDS[kind][0].fullmatch(word)
        ]
        if not len(values) == len(words) == len(layout):
            raise self.error(f"expected numbers, but found {self._line[:60]!r}")
        return values

    def error(self, message: str) -> ContentError:
        return ContentError(f"line {self._number}: {message}")


class BinaryRecords:
    def __init__(self, content: bytes, start: int, is_big_endian: bool) -> None:
        self._content, self._at = content, start
        self._order = ">" if is_big_endian else "<"

    def letter(self) -> str:
        self._at += 1
        return self._content[self._at - 1 : self._at].decode("latin-1")

    def fields(self, layout: str) -> list[Any]:
        return [self._name() if kind == "s" else self._take(kind) for kind in layout]

    def error(self, message: str) -> ContentError:
        return ContentError(f"byte {self._at}: {message}")

    def _name(self) -> str:
        return self._take(f"{self._take('i')}s").decode("latin-1")

    def _take(self, code: str) -> Any:
        try:
            (value,) = struct.unpack_from(self._order + code, self._content, self._at)
        except struct.error:
            raise truncated() from None
        self._at += struct.calcsize(self._order + code)
        return value


Records = TextRecords | BinaryRecords
