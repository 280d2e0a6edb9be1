"""A file of QPLIB, the library of quadratic programs, as a listing.

The file has no headings. Its second line, three letters for the objective, the variables and the
rows, says which blocks follow. The format is that of Furini et al., "QPLIB: a library of quadratic
programming instances", Mathematical Programming Computation 11 (2019).
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator

from pyomo_bilincut.files.contents import require_decoded
from pyomo_bilincut.files.formats import ContentError
from pyomo_bilincut.files.listing import Kind, Listing, Variable, empty_row
from pyomo_bilincut.files.prepared import NUMBER

_KINDS: dict[float, Kind] = {0: "continuous", 1: "integer", 2: "binary"}
_VALUE = re.compile(rf"[+-]?(?:{NUMBER}|(?i:inf|infinity))")
_COMMENT = re.compile(r"^[^\S\n]*[!%#].*|(?<=\s)[!%#].*|(?<=[0-9])#(?=\s).*", re.M)
# As in the other formats.
_INFINITE = 1e20
# A short file can ask for any number of variables or rows; Pyomo could not hold more.
_LARGEST_COUNT = 10**7
_HALVED_PRODUCTS = (
    "an entry i j v is read as v/2 * x_i * x_j, as in QPLIB's own files. If the file means one "
    "triangle of a symmetric matrix, as GALAHAD does, double the entries off the diagonal"
)


def parse_qplib(text: str) -> tuple[Listing, str]:
    """The model, and what the user should know about its reading."""
    lines = _Records(text)
    name = lines.take("the problem's name")[0]
    letters = lines.word("a problem type such as QCQ", "[LDCQ][CBMIG][NBLDCQ]")
    goal, domain, limits = list(letters.upper())
    sense = lines.word("minimize or maximize", "(min|max)(imi[sz]e)?")
    size = lines.count("variables")
    has_rows = limits not in "NB"
    height = lines.count("rows") if has_rows else 0
    if not size:
        raise ContentError("holds no variable")

    objective = empty_row("")
    if goal != "L":
        entries = lines.entries("quadratic terms in the objective", size, size)
        objective["quadratic"] = [(i, j, value / 2) for (i, j), value in entries]
    objective["linear"] = [(i, cost) for i, cost in enumerate(lines.vector("costs", size)) if cost]
    constant = lines.value("the objective's constant")

    rows = [empty_row(f"c{number + 1}") for number in range(height)]
    if has_rows and limits != "L":
        for (k, i, j), value in lines.entries("quadratic terms in rows", height, size, size):
            rows[k]["quadratic"].append((i, j, value / 2))
    if has_rows:
        for (k, i), value in lines.entries("linear terms in rows", height, size):
            rows[k]["linear"].append((i, value))
    infinity = min(lines.value("the value for infinity"), _INFINITE)
    if infinity <= 0:
        raise lines.error("the value for infinity is not positive")
    if has_rows:
        for row, sides in zip(rows, _sides(lines, "sides", height, infinity), strict=True):
            row["lower"], row["upper"] = sides
    variables = _variables(lines, size, domain, infinity)

    lines.vector("starting values", size)
    if has_rows:
        lines.vector("starting duals of rows", height)
    lines.vector("starting duals of bounds", size)
    for index, given in lines.names("names of variables", size):
        variables[index]["name"] = given
    # Files with no rows differ on whether this count is there.
    if has_rows or lines.remain():
        for index, given in lines.names("names of rows", height):
            rows[index]["name"] = given
    if lines.remain():
        lines.take("")
        raise lines.error("there is text after the names of the rows; check the counts above")

    listing: Listing = {
        "variables": variables,
        "rows": rows,
        "objective": objective,
        "constant": constant,
        "maximize": sense.lower().startswith("max"),
    }
    has_products = any(i != j for row in (objective, *rows) for i, j, _ in row["quadratic"])
    is_open = has_products and not name.upper().startswith("QPLIB_")
    return listing, _HALVED_PRODUCTS if is_open else ""


def _sides(lines: _Records, what: str, size: int, infinity: float) -> list[tuple[float, float]]:
    def side(value: float) -> float:
        return math.copysign(math.inf, value) if abs(value) >= infinity else value

    lower, upper = lines.vector(f"lower {what}", size), lines.vector(f"upper {what}", size)
    return list(zip(map(side, lower), map(side, upper), strict=True))


def _variables(lines: _Records, size: int, domain: str, infinity: float) -> list[Variable]:
    bounds = [(0.0, 1.0)] * size if domain == "B" else _sides(lines, "bounds", size, infinity)
    if domain in "MG":
        codes = lines.vector("variable types", size)
    else:
        codes = [float("CIB".index(domain))] * size
    variables: list[Variable] = []
    for number, ((lower, upper), code) in enumerate(zip(bounds, codes, strict=True), start=1):
        if code not in _KINDS:
            raise ContentError(f"variable {number} has the type {code:g}; expected 0, 1 or 2")
        kind = _KINDS[code]
        if kind == "binary":
            lower, upper = max(lower, 0.0), min(upper, 1.0)
        elif kind == "integer" and (lower, upper) == (0, 1):
            kind = "binary"
        variables.append({"name": f"x{number}", "lower": lower, "upper": upper, "kind": kind})
    return variables


class _Records:
    """The file's lines in turn. The words after those that a line needs are a comment."""

    def __init__(self, text: str) -> None:
        numbered = enumerate(_COMMENT.sub("", text).split("\n"), start=1)
        self._left = [(number, line) for number, line in numbered if line.strip()][::-1]
        self._number = 0
        if not self._left:
            raise ContentError("is empty but for comments")

    def remain(self) -> bool:
        return bool(self._left)

    def take(self, expected: str) -> list[str]:
        if not self._left:
            raise ContentError(f"is truncated: it ends before {expected}")
        self._number, line = self._left.pop()
        return line.split()

    def word(self, expected: str, pattern: str) -> str:
        words = self.take(expected)
        if not re.fullmatch(pattern, words[0], re.I):
            raise self._unexpected(expected, words)
        return words[0]

    def value(self, expected: str) -> float:
        return self._numbers(expected, 1)[0]

    def count(self, what: str) -> int:
        value = self.value(f"the number of {what}")
        if not (value.is_integer() and 0 <= value <= _LARGEST_COUNT):
            raise self.error(f"the number of {what} is {value:g}, not from 0 to {_LARGEST_COUNT}")
        return int(value)

    def entries(self, what: str, *sizes: int) -> Iterator[tuple[list[int], float]]:
        """A count, then that many lines of indices and a value."""
        expected = f"{len(sizes) + 1} numbers for one of the {what}"
        for _ in range(self.count(what)):
            *indices, value = self._numbers(expected, len(sizes) + 1)
            yield list(map(self._index, indices, sizes)), value

    def vector(self, what: str, size: int) -> list[float]:
        """A default, then the entries that differ from it."""
        values = [self.value(f"the default of the {what}")] * size
        given = set()
        for (index,), value in self.entries(what, size):
            if index in given:
                raise self.error(f"the {what} have a second value for {index + 1}")
            given.add(index)
            values[index] = value
        return values

    def names(self, what: str, size: int) -> Iterator[tuple[int, str]]:
        for _ in range(self.count(what)):
            words = self.take(f"the last of the {what}")
            if len(words) < 2 or not re.fullmatch("[0-9]+", words[0]):
                raise self._unexpected("an index and a name", words)
            require_decoded(words[1], first_line=self._number)
            yield self._index(float(words[0]), size), words[1]

    def error(self, message: str) -> ContentError:
        return ContentError(f"line {self._number}: {message}")

    def _numbers(self, expected: str, count: int) -> list[float]:
        words = self.take(expected)
        # Fortran writes 1D2 for 1E2.
        spelt = [re.sub("[dD]", "e", word).replace("\u2212", "-") for word in words]
        numeric = [bool(_VALUE.fullmatch(word)) for word in spelt]
        # A comment of numbers alone is more likely a wrong count, or 1 250 for 1250.
        has_more = len(words) > count and all(numeric) and words[count][-1].isdigit()
        if len(words) < count or not all(numeric[:count]) or has_more:
            raise self._unexpected(expected, words)
        return list(map(float, spelt[:count]))

    def _index(self, value: float, size: int) -> int:
        if not (value.is_integer() and 1 <= value <= size):
            raise self.error(f"the index {value:g} is not from 1 to {size}")
        return int(value) - 1

    def _unexpected(self, expected: str, words: list[str]) -> ContentError:
        found = " ".join(words)[:60]
        hint = "; write numbers as 1234.5" if re.search("[0-9],[0-9]", found) else ""
        return self.error(f"expected {expected}, but found {found!r}{hint}")
