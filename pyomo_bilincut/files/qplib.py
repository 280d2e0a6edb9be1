"""The reader of the files of QPLIB, the library of quadratic programs.

The file has no headings. Its second line, three letters for the objective, the variables and the
rows, says which blocks follow. The format is that of Furini et al., "QPLIB: a library of quadratic
programming instances", Mathematical Programming Computation 11 (2019).
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from typing import Any

from pyomo_bilincut.files.assembly import COUNT_LIMIT, OBJECTIVE, Assembly, Declaration, number_in
from pyomo_bilincut.files.formats import ContentError

_DOMAINS = {0.0: "C", 1.0: "I", 2.0: "B"}
_COMMENT = re.compile(r"^[^\S\n]*[!%#].*|(?<=\s)[!%#].*|(?<=[0-9])#(?=\s).*", re.M)
_HALVED_PRODUCTS = (
    "an entry i j v is read as v/2 * x_i * x_j, as in QPLIB's own files. If the file means one "
    "triangle of a symmetric matrix, as GALAHAD does, double the entries off the diagonal"
)


def read_qplib(text: str) -> Assembly:
    lines, parts = _Lines(text), Assembly(keeps_order=True)
    is_of_library = lines.take("the problem's name")[0].upper().startswith("QPLIB_")
    letters = lines.word("a problem type such as QCQ", "[LDCQ][CBMIG][NBLDCQ]")
    goal, domain, limits = list(letters)
    parts.maximize = lines.word("minimize or maximize", "(min|max)(imi[sz]e)?").startswith("MAX")
    size, has_rows = lines.count("variables"), limits not in "NB"
    height = lines.count("rows") if has_rows else 0

    products = []
    if goal != "L":
        entries = lines.entries("quadratic terms in the objective", size, size)
        products += [(OBJECTIVE, *entry) for entry in entries]
    for column, cost in enumerate(lines.vector("costs", size)):
        parts.add_term(OBJECTIVE, cost, column)
    parts.add_term(OBJECTIVE, lines.value("the objective's constant"))
    if has_rows and limits != "L":
        products += lines.entries("quadratic terms in rows", height, size, size)
    for row, column, value in (
        lines.entries("linear terms in rows", height, size) if has_rows else ()
    ):
        parts.add_term(row, value, column)
    for row, first, second, value in products:
        parts.add_term(row, value / 2, first, second)
    if not is_of_library and any(first != second for _, first, second, _ in products):
        parts.warnings.append(_HALVED_PRODUCTS)

    if (infinity := lines.value("the value for infinity")) <= 0:
        raise lines.error("the value for infinity is not positive")
    sides = _limits(lines, "sides", height, infinity) if has_rows else []
    parts.rows = [Declaration(f"c{number}", *pair) for number, pair in enumerate(sides, start=1)]
    bounds = [(0.0, 1.0)] * size if domain == "B" else _limits(lines, "bounds", size, infinity)
    codes = lines.vector("variable types", size) if domain in "MG" else ["CIB".index(domain)] * size
    for number, (pair, code) in enumerate(zip(bounds, codes, strict=True), start=1):
        if code not in _DOMAINS:
            raise ContentError(f"variable {number} has the type {code:g}; expected 0, 1 or 2")
        own = "B" if code and pair == (0, 1) else _DOMAINS[code]
        parts.variables.append(Declaration(f"x{number}", *pair, own))

    lines.vector("starting values", size)
    if has_rows:
        lines.vector("starting duals of rows", height)
    lines.vector("starting duals of bounds", size)
    lines.rename("names of variables", parts.variables)
    # Files with no rows differ on whether this count is there.
    if has_rows or lines.left:
        lines.rename("names of rows", parts.rows)
    if lines.left:
        lines.take("")
        raise lines.error("there is text after the names of the rows; check the counts above")
    return parts


def _limits(lines: _Lines, what: str, size: int, infinity: float) -> list[tuple[float, float]]:
    def side(value: float) -> float:
        return math.copysign(math.inf, value) if abs(value) >= infinity else value

    lower, upper = lines.vector(f"lower {what}", size), lines.vector(f"upper {what}", size)
    return list(zip(map(side, lower), map(side, upper), strict=True))


class _Lines:
    """The file's lines in turn. The words after those that a line needs are a comment."""

    def __init__(self, text: str) -> None:
        numbered = enumerate(_COMMENT.sub("", text).split("\n"), start=1)
        # The lines that are still to come, the next last.
        self.left = [(number, line) for number, line in numbered if line.strip()][::-1]
        self._number = 0

    def take(self, expected: str) -> list[str]:
        if not self.left:
            raise ContentError(f"is truncated: it ends before {expected}")
        self._number, line = self.left.pop()
        return line.split()

    def word(self, expected: str, pattern: str) -> str:
        """The next line's first word, in capitals."""
        words = self.take(expected)
        if not re.fullmatch(pattern, words[0], re.I):
            raise self._unexpected(expected, words)
        return words[0].upper()

    def value(self, expected: str) -> float:
        return self._numbers(expected, 1)[0]

    def count(self, what: str) -> int:
        value = self.value(f"the number of {what}")
        if not (value.is_integer() and 0 <= value <= COUNT_LIMIT):
            raise self.error(f"the number of {what} is {value:g}, not from 0 to {COUNT_LIMIT:,}")
        return int(value)

    def entries(self, what: str, *sizes: int) -> Iterator[tuple[Any, ...]]:
        """A count, then that many lines of indices and a value."""
        expected = f"{len(sizes) + 1} numbers for one of the {what}"
        for _ in range(self.count(what)):
            *indices, value = self._numbers(expected, len(sizes) + 1)
            yield *map(self._index, indices, sizes), value

    def vector(self, what: str, size: int) -> list[float]:
        """A default, then the entries that differ from it."""
        default, given = self.value(f"the default of the {what}"), {}
        for index, value in self.entries(what, size):
            if index in given:
                raise self.error(f"the {what} have a second value for {index + 1}")
            given[index] = value
        return [given.get(index, default) for index in range(size)]

    def rename(self, what: str, declarations: list[Declaration]) -> None:
        for _ in range(self.count(what)):
            words = self.take(f"the last of the {what}")
            if len(words) < 2 or not re.fullmatch("[0-9]+", words[0]):
                raise self._unexpected("an index and a name", words)
            declarations[self._index(float(words[0]), len(declarations))].name = words[1]

    def error(self, message: str) -> ContentError:
        return ContentError(f"line {self._number}: {message}")

    def _numbers(self, expected: str, count: int) -> list[float]:
        words = self.take(expected)
        numbers: list[Any] = list(map(number_in, words))
        # A comment of numbers alone is more likely a wrong count, or 1 250 for 1250.
        has_more = len(words) > count and None not in numbers and words[count][-1].isdigit()
        if len(words) < count or None in numbers[:count] or has_more:
            raise self._unexpected(expected, words)
        return numbers[:count]

    def _index(self, value: float, size: int) -> int:
        if not (value.is_integer() and 1 <= value <= size):
            raise self.error(f"the index {value:g} is not from 1 to {size}")
        return int(value) - 1

    def _unexpected(self, expected: str, words: list[str]) -> ContentError:
        found = " ".join(words)[:60]
        hint = "; write numbers as 1234.5" if re.search("[0-9],[0-9]", found) else ""
        return self.error(f"expected {expected}, but found {found!r}{hint}")
