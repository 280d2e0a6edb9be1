"""The cells of a CSV file, as we write them and as a spreadsheet may spell them."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable
from unicodedata import normalize

# A spreadsheet takes a cell that starts so for a formula. An apostrophe before it makes it text.
_FORMULA_STARTS = ("=", "+", "-", "@", "'")
_NUMBER = re.compile(r"[+-]?(?:(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?|inf|infinity) ?%?")


def csv_line(
    cells: Iterable[object], separator: str = ",", end: str = "\n", decimal_mark: str = "."
) -> str:
    """One line, whatever the cells hold. `None` is an empty cell, and text is never a formula."""

    def spelt(cell: object) -> str:
        text = as_text(cell)
        if isinstance(cell, float):
            return text.replace(".", decimal_mark)
        return f"'{text}" if isinstance(cell, str) and text.startswith(_FORMULA_STARTS) else text

    line = io.StringIO()
    csv.writer(line, delimiter=separator, lineterminator=end).writerow(map(spelt, cells))
    return line.getvalue()


def as_text(cell: object) -> str:
    return "" if cell is None else re.sub("[\x00-\x1f]+", " ", str(cell)).strip()


def as_word(cell: str) -> str:
    """Without what typing changes and meaning does not: case, and the form of the letters."""
    return normalize("NFKC", cell).casefold().replace("\N{MINUS SIGN}", "-").strip()


def as_number(cell: str) -> float | None:
    """With either decimal mark, in any notation. `None` for what is not a number."""
    if not _NUMBER.fullmatch(word := as_word(cell)):
        return None
    value = float(word.rstrip("%").replace(",", "."))
    return value / 100 if word.endswith("%") else value


def meaning(cell: object) -> str:
    """The same for every spelling of a number or a word. A spreadsheet keeps 15 digits."""
    if (number := as_number(text := as_text(cell))) is not None:
        return f"{number:.15g}"
    return as_word(text) if text.isalnum() else text
