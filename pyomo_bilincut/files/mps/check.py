"""Check an MPS file, and spell it in the one way that the solvers' readers agree on.

Left alone, they read `1,5` as 1 and `abc` as 0, and drop entries whose row they do not know.
"""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress

from pyomo_bilincut.files.contents import require_decoded
from pyomo_bilincut.files.formats import ContentError
from pyomo_bilincut.files.listing import OrderedSet
from pyomo_bilincut.files.mps.lines import HUGE, Bounds, mps_line
from pyomo_bilincut.files.origins import CPLEX_SENSE, PULP_CONSTANT, origin_of, top_comments
from pyomo_bilincut.files.prepared import (
    NUMBER,
    Prepared,
    TinyTerms,
    is_tiny,
    row_stand_in,
    unsupported,
    variable_stand_in,
)

_ROW_SECTIONS = ("ROWS", "LAZYCONS", "USERCUTS", "DELAYEDROWS", "MODELCUTS")
_QUADRATIC_SECTIONS = ("QUADOBJ", "QMATRIX", "QCMATRIX", "QSECTION")
_SET_SECTIONS = ("SOS", "SETS")
_UNSUPPORTED = {
    "NLCONS": "nonlinear constraint",
    "INDICATORS": "indicator constraint",
    "GENCONS": "general constraint",
    "PWLOBJ": "piecewise-linear objective",
    "PWL": "piecewise-linear constraint",
    "PWLCON": "piecewise-linear constraint",
    "PWLNAM": "piecewise-linear constraint",
    "CSECTION": "cone",
    "SCENARIOS": "scenario",
}
_WITH_ARGUMENT = ("OBJSENSE", "OBJNAME", "QCMATRIX", "QSECTION")
_SECTIONS = {
    *("NAME", "COLUMNS", "RHS", "RANGES", "BOUNDS", "ENDATA"),
    *(*_WITH_ARGUMENT, *_ROW_SECTIONS, *_QUADRATIC_SECTIONS, *_SET_SECTIONS, *_UNSUPPORTED),
}
_UNSUPPORTED_BOUNDS = {"SC": "semi-continuous", "SI": "semi-integer", "PI": "partial integer"}
# HiGHS, which calls its bounds so, declares an unused column by its bounds alone.
_DECLARING_SET = "BOUND"
_OBJECTIVE = "obj"
_ANCHOR = "free"
_VALUE = re.compile(rf"[+-]?(?:{NUMBER}|(?i:inf|infinity))")
_COMMENT = re.compile(r"^(?:\*|[ \t]+\*(?!\S)).*|(?<=\s)\$(?!\S).*", re.M)
_END = re.compile(r"^[^\S\n]*ENDATA[^\S\n]*$", re.I | re.M)
_FIXED_FIELDS = re.compile(r" (..) (.{8})  (.{8})  (.{12})   (.{8})  (.{12}) *")


def prepare_mps(text: str) -> Prepared:
    origin = origin_of(text)
    # PuLP gives the sense in a comment alone, and leaves the objective as it is.
    maximize = any(re.match(r"(?i)\* ?SENSE: ?MAX", comment) for comment in top_comments(text))
    text = _up_to_end(_COMMENT.sub("", text))
    require_decoded(text)
    try:
        return _MpsChecker(origin, maximize).spell(text, str.split)
    except ContentError as error:
        # Names may hold spaces where the fields stand in columns.
        for split in (_fixed_fields, _padded_fields):
            with suppress(ContentError):
                return _MpsChecker(origin, maximize).spell(text, split)
        raise error from None


def _up_to_end(text: str) -> str:
    """Solvers pass over what follows ENDATA. Priorities may stand there, but not a section."""
    if not (end := _END.search(text)):
        return text
    first = text.count("\n", 0, end.end()) + 1
    for number, line in enumerate(text[end.end() :].split("\n"), start=first):
        words = line.upper().split()
        if 0 < len(words) <= 2 and words[0] in _SECTIONS - {"NAME", "ENDATA"}:
            raise ContentError(f"line {number}: the section {words[0]} stands after ENDATA")
    return text[: end.end()]


def _padded_fields(line: str) -> list[str]:
    """CPLEX and SCIP widen the columns to the longest name, with two spaces between them."""
    return re.split(r"\s{2,}", re.sub(r"^ (\S\S) ", r"\1  ", line).strip())


def _fixed_fields(line: str) -> list[str]:
    if not (match := _FIXED_FIELDS.fullmatch(line.ljust(61))):
        raise ContentError("is not in the fixed layout")
    return [field.strip() for field in match.groups() if field.strip()]


class _MpsChecker:
    def __init__(self, origin: str, maximize: bool) -> None:
        self._origin = origin
        self._line = 0
        self._section = self._argument = self._objective = ""
        self._maximize = maximize
        self._headings: set[tuple[str, str]] = set()
        # Columns that only BOUNDS has named so far, each with its line.
        self._undeclared: dict[str, int] = {}
        self._variables: dict[str, str] = {}
        # Free rows other than the objective constrain nothing, and have no stand-in.
        self._rows: dict[str, str | None] = {}
        self._row_names: list[str] = []
        self._sets: dict[str, str] = {}
        self._ordered_sets: list[OrderedSet] = []
        self._entries: set[tuple[str, ...]] = set()
        self._matrices: dict[str, dict[tuple[str, str], float]] = defaultdict(
            lambda: defaultdict(float)
        )
        self._spelt: dict[str, list[str]] = {
            name: [] for name in ("ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS")
        }
        self._bounds: dict[str, Bounds] = defaultdict(Bounds)
        self._tiny = TinyTerms()
        # A column's entries must stand together, so those of the tiny terms come last.
        self._tiny_columns: list[str] = []

    def spell(self, text: str, split: Callable[[str], list[str]]) -> Prepared:
        ended = _END.search(text)
        for self._line, line in enumerate(text.split("\n"), start=1):
            if not (words := line.split()):
                continue
            if not self._opens_section(words, indented=line[0].isspace()):
                self._data(self._before_comment(split(line)))
            elif not ended:
                raise ContentError("is truncated: its last line is not ENDATA")
        if not self._section:
            raise ContentError("is empty but for comments")
        if self._objective and self._objective not in self._rows:
            raise ContentError(f"OBJNAME names {self._objective}, which is not a free row")
        for name, number in self._undeclared.items():
            raise ContentError(f"line {number}: the column {name} is not declared in COLUMNS")
        lines = ["NAME model", "OBJSENSE", "    MAX" if self._maximize else "    MIN"]
        self._spelt["ROWS"][:0] = [f" N  {_OBJECTIVE}", f" N  {_ANCHOR}"]
        self._hide_tiny_products()
        self._spelt["COLUMNS"] += self._tiny_columns
        for variable, bounds in self._bounds.items():
            self._spelt["BOUNDS"] += bounds.lines(variable)
        for heading, entries in self._spelt.items():
            lines += [heading, *entries] if entries or heading in ("COLUMNS", "RHS") else []
        for heading, matrix in self._matrices.items():
            lines += [heading, *(mps_line("", *pair, value) for pair, value in matrix.items())]
        content = "\n".join([*lines, "ENDATA\n"]).encode()
        names = list(self._variables), self._row_names, self._objective
        return Prepared(content, *names, self._caveat(), self._ordered_sets, self._tiny)

    def _tiny_column(self, variable: str, value: float, row: str) -> str:
        self._tiny_columns.append(
            mps_line("", name := self._tiny.stand_in(variable, value), row, "1")
        )
        return name

    def _hide_tiny_products(self) -> None:
        for heading, matrix in self._matrices.items():
            for x, y in [pair for pair, value in matrix.items() if is_tiny(value)]:
                name = self._tiny_column(x, matrix.pop((x, y)), _ANCHOR)
                if heading == "QUADOBJ":  # An entry off its diagonal counts for its mirror too.
                    matrix[y, name] = 0.5 if x == y else 1.0
                else:
                    matrix[y, name] = matrix[name, y] = 0.5

    def _before_comment(self, fields: list[str]) -> list[str]:
        """From the third field on, a dollar sign starts a comment, unless it starts a name."""
        for at, field in enumerate(fields[2:], start=2):
            if field.startswith("$") and field not in self._rows and field not in self._variables:
                return fields[:at]
        return fields

    def _caveat(self) -> str:
        if self._origin == "CPLEX" and all(name != "OBJSENSE" for name, _ in self._headings):
            return CPLEX_SENSE
        return PULP_CONSTANT if self._origin == "PuLP" else ""

    def _opens_section(self, words: list[str], indented: bool) -> bool:
        keyword = words[0].upper()
        is_title = (keyword == "NAME" and self._section in ("", "OBJSENSE")) or (
            keyword in ("CSECTION", "QCMATRIX") and not indented
        )
        # Gurobi writes how lazy the rows are: LAZYCONS 2.
        most = 2 if keyword in (*_WITH_ARGUMENT, "LAZYCONS") else 1
        if keyword not in _SECTIONS or (len(words) > most and not is_title):
            return False
        self._section, self._argument = keyword, " ".join(words[1:])
        # SCIP tells rows of one name apart in ROWS, but not here.
        if keyword == "QCMATRIX" and (keyword, self._argument) in self._headings:
            raise self._error(f"a second QCMATRIX {self._argument} may be meant for another row")
        self._headings.add((keyword, self._argument))
        if keyword in ("OBJSENSE", "OBJNAME") and self._argument:
            self._data(words[1:])
        return True

    def _data(self, fields: list[str]) -> None:
        section = self._section
        if section in _UNSUPPORTED:
            raise unsupported(f"the {_UNSUPPORTED[section]} {' '.join(fields)} (line {self._line})")
        if section in _ROW_SECTIONS:
            self._declare_row(fields)
        elif section == "COLUMNS":
            self._column(fields)
        elif section in ("RHS", "RANGES"):
            self._sides(fields)
        elif section == "BOUNDS":
            self._bound(fields)
        elif section in _QUADRATIC_SECTIONS:
            self._product(fields)
        elif section in _SET_SECTIONS:
            self._ordered_set(fields)
        elif section == "OBJNAME" and not self._rows:
            self._objective = fields[0]
        elif section == "OBJSENSE" and re.fullmatch(r"(?i)(MIN|MAX)(IMI[SZ]E)?", "".join(fields)):
            self._maximize = "".join(fields).upper().startswith("MAX")
        else:
            raise self._unexpected("an MPS section such as ROWS (a comment starts with *)", fields)

    def _declare_row(self, fields: list[str]) -> None:
        sense = fields[0].upper()
        if sense == "N" and len(fields) == 6:
            raise unsupported(f"multiple objectives ({fields[1]}, line {self._line})")
        if len(fields) != 2 or sense not in ("N", "L", "G", "E"):
            raise self._unexpected("N, L, G or E and a row's name", fields)
        name = fields[1]
        if name in self._rows:
            raise self._error(f"the row {name} is declared twice")
        if sense == "N":
            self._objective = self._objective or name
            self._rows[name] = _OBJECTIVE if name == self._objective else None
        elif name == self._objective:
            raise self._error(f"OBJNAME names {name}, which is not a free row")
        else:
            self._rows[name] = row_stand_in(len(self._row_names))
            self._row_names.append(name)
            self._spelt["ROWS"].append(f" {sense}  {self._rows[name]}")

    def _column(self, fields: list[str]) -> None:
        spelt = self._spelt["COLUMNS"]
        marks = [field.upper().strip("'\"\u2018\u2019") for field in fields[-2:]]
        if marks[0] == "MARKER" and marks[-1] in ("INTORG", "INTEND"):
            spelt.append(f"    MARKER    'MARKER'                 '{marks[-1]}'")
            return
        if len(fields) not in (3, 5):
            raise self._unexpected("a column, then one or two rows with a value each", fields)
        name = fields[0]
        if is_new := name not in self._variables:
            self._variables[name] = variable_stand_in(len(self._variables))
        elif name != next(reversed(self._variables)):
            raise self._error(f"the entries of the column {name} do not stand together")
        for row, value in zip(fields[1::2], fields[2::2], strict=True):
            stand_in, value = self._row(row), self._value(value, name, row)
            if stand_in and is_tiny(float(value)):
                self._tiny_column(self._variables[name], float(value), stand_in)
            elif stand_in and float(value):
                spelt.append(mps_line("", self._variables[name], stand_in, value))
        # A column may appear in free rows only, so each gets an entry that is sure to be kept.
        if is_new:
            spelt.append(mps_line("", self._variables[name], _ANCHOR, "1"))

    def _sides(self, fields: list[str]) -> None:
        if not 2 <= len(fields) <= 5:
            raise self._unexpected("one or two rows with a value each", fields)
        if len(fields) % 2:
            self._one_set(fields.pop(0))
        for row, value in zip(fields[::2], fields[1::2], strict=True):
            stand_in, value = self._row(row), self._value(value, row)
            if stand_in and (stand_in != _OBJECTIVE or self._section == "RHS"):
                self._spelt[self._section].append(mps_line("", "set", stand_in, value))

    def _bound(self, fields: list[str]) -> None:
        kind, *rest = fields
        kind = kind.upper()
        has_value = kind in ("UP", "LO", "FX", "LI", "UI", *_UNSUPPORTED_BOUNDS)
        if not (has_value or kind in ("FR", "MI", "PL", "BV")) or not has_value < len(rest) < 4:
            raise self._unexpected("a kind of bound, a column and a value", fields)
        ends_in_name = rest[-1] in self._variables or not _VALUE.fullmatch(rest[-1])
        if len(rest) == 3 or (len(rest) == 2 and not has_value and ends_in_name):
            self._one_set(rest.pop(0))
        name = rest[0]
        if part := _UNSUPPORTED_BOUNDS.get(kind):
            raise unsupported(f"the {part} variable {name} (line {self._line})")
        if name not in self._variables:
            # Pyomo leaves a variable out of COLUMNS if it stands in products alone.
            self._variables[name] = variable_stand_in(len(self._variables))
            self._spelt["COLUMNS"].append(mps_line("", self._variables[name], _ANCHOR, "1"))
            if self._sets.get("BOUNDS") != _DECLARING_SET:
                self._undeclared[name] = self._line
        variable = self._variable(name)
        value = float(self._value(rest[1], kind, name)) if has_value else 0.0
        self._bounds[variable].apply(kind, value)

    def _product(self, fields: list[str]) -> None:
        if len(fields) != 3:
            raise self._unexpected("two columns and a value", fields)
        first, second = self._variable(fields[0]), self._variable(fields[1])
        for name in fields[:2]:
            self._undeclared.pop(name, None)
        value = self._value(fields[2], self._argument, *fields[:2])
        row = self._row(self._argument) if self._section in _WITH_ARGUMENT else _OBJECTIVE
        if row is None:
            return
        if self._section in ("QCMATRIX", "QSECTION") and (row == _OBJECTIVE) != (
            self._section == "QSECTION"
        ):
            raise self._error(
                f"solvers scale {self._section} {self._argument} differently; "
                "use QCMATRIX for a row and QUADOBJ for the objective"
            )
        heading = {"QCMATRIX": f"QCMATRIX   {row}", "QMATRIX": "QMATRIX"}.get(
            self._section, "QUADOBJ"
        )
        mirrored = (self._section, self._argument, fields[1], fields[0])
        if heading == "QUADOBJ" and first != second and mirrored in self._entries:
            raise self._error(
                f"{self._section} lists {fields[0]} and {fields[1]} in both orders, which solvers "
                "read differently; name the section QMATRIX if it is the whole matrix"
            )
        self._matrices[heading][first, second] += float(value)

    def _ordered_set(self, fields: list[str]) -> None:
        """A set's first line has its level, maybe `SOS`, its name and maybe a priority."""
        sets = self._ordered_sets
        *owner, name, weight = ["", *fields[:-1], *fields[-1].rsplit(":", 1)]
        is_own = bool(sets) and owner[1:] in ([], [sets[-1]["name"]])
        if is_own and name in self._variables and _VALUE.fullmatch(weight):
            self._undeclared.pop(name, None)
            sets[-1]["members"].append((int(self._variables[name][1:]), float(weight)))
        elif fields[0].upper() in ("S1", "S2"):
            names = [field for field in fields[1:] if field != "SOS"]
            sets.append({"name": "".join(names[:1]), "level": int(fields[0][1]), "members": []})
        else:
            raise self._unexpected("S1 or S2 and a set's name, or a column and a weight", fields)

    def _one_set(self, name: str) -> None:
        if self._sets.setdefault(self._section, name) != name:
            raise self._error(f"{self._section} has a second set, {name}; keep one")

    def _row(self, name: str) -> str | None:
        if name not in self._rows:
            raise self._error(f"the row {name} is not declared in ROWS")
        return self._rows[name]

    def _variable(self, name: str) -> str:
        if name not in self._variables:
            raise self._error(f"the column {name} is not declared in COLUMNS")
        return self._variables[name]

    def _value(self, word: str, *place: str) -> str:
        # Fortran writes 1D2 for 1E2.
        value = re.sub("[dD]", "e", word).replace("\u2212", "-")
        if not _VALUE.fullmatch(value):
            raise self._error(f"{word!r} is not a number; write numbers as 1234.5")
        is_coefficient = self._section in ("COLUMNS", *_QUADRATIC_SECTIONS)
        if is_coefficient and math.isinf(float(value)):
            raise self._error(f"the coefficient {word} is not finite")
        # SCIP writes zeros beside a column's real value, and a row's product in several parts.
        if self._section == "QCMATRIX" or (self._section == "COLUMNS" and not float(value)):
            return value
        if (self._section, *place) in self._entries:
            raise self._error(f"{self._section} has a second value for {' '.join(place).strip()}")
        self._entries.add((self._section, *place))
        return re.sub("(?i)inf.*", str(HUGE), value)

    def _unexpected(self, expected: str, fields: list[str]) -> ContentError:
        return self._error(f"expected {expected}, but found {' '.join(fields)[:60]!r}")

    def _error(self, message: str) -> ContentError:
        return ContentError(f"line {self._line}: {message}")
