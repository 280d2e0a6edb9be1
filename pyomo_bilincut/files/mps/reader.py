"""The reader of MPS files, in free or fixed layout."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress

from pyomo_bilincut.files.assembly import INFINITE, OBJECTIVE, Assembly, Declaration, number_in
from pyomo_bilincut.files.formats import ContentError, unsupported
from pyomo_bilincut.files.origins import CPLEX_SENSE, PULP_CONSTANT, origin_of, top_comments

_ROW_SECTIONS = ("ROWS", "LAZYCONS", "USERCUTS", "DELAYEDROWS", "MODELCUTS")
_QUADRATIC_SECTIONS = ("QUADOBJ", "QMATRIX", "QCMATRIX", "QSECTION")
_SET_SECTIONS = ("SOS", "SETS")
_UNSUPPORTED = {
    "NLCONS": "nonlinear constraint",
    "INDICATORS": "indicator constraint",
    "GENCONS": "general constraint",
    "PWLOBJ": "piecewise-linear objective",
    **dict.fromkeys(("PWL", "PWLCON", "PWLNAM"), "piecewise-linear constraint"),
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
_COMMENT = re.compile(r"^(?:\*|[ \t]+\*(?!\S)).*|(?<=\s)\$(?!\S).*", re.M)
_END = re.compile(r"^[^\S\n]*ENDATA[^\S\n]*$", re.I | re.M)
_FIXED_FIELDS = re.compile(r" (..) (.{8})  (.{8})  (.{12})   (.{8})  (.{12}) *")


def read_mps(text: str) -> Assembly:
    origin = origin_of(text)
    # PuLP gives the sense in a comment alone, and leaves the objective as it is.
    maximize = any(re.match(r"(?i)\* ?SENSE: ?MAX", comment) for comment in top_comments(text))
    text = _up_to_end(_COMMENT.sub("", text))
    try:
        return _MpsReader(origin, maximize).read(text, str.split)
    except ContentError as error:
        # Names may hold spaces where the fields stand in columns.
        for split in (_fixed_fields, _padded_fields):
            with suppress(ContentError):
                return _MpsReader(origin, maximize).read(text, split)
        raise error from None


def _up_to_end(text: str) -> str:
    """Solvers pass over what follows ENDATA. Priorities may stand there, but not a section."""
    if not (end := _END.search(text)):
        raise ContentError("is truncated, or no MPS file: expected a last line ENDATA")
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


class _MpsReader:
    def __init__(self, origin: str, maximize: bool) -> None:
        self._origin, self._parts = origin, Assembly()
        self._parts.maximize = maximize
        self._line, self._section, self._argument = 0, "", ""
        self._headings: set[tuple[str, str]] = set()
        self._columns: dict[str, int] = {}
        self._in_integers = False
        # Columns that only BOUNDS has named so far, each with its line.
        self._undeclared: dict[str, int] = {}
        # By column, the bounds that the file gives.
        self._lower: dict[int, float] = {}
        self._upper: dict[int, float] = {}
        # Free rows other than the objective constrain nothing, and have no number.
        self._rows: dict[str, int | None] = {}
        self._senses: list[str] = []
        # By section, the name of its one set of values.
        self._set_names: dict[str, str] = {}
        # Each value so far, by its section and its names.
        self._values: dict[tuple[str, ...], float] = {}
        # The entries of the sections that list a whole matrix, by row and two columns.
        self._matrices: dict[tuple[str, str, str], float] = defaultdict(float)

    def read(self, text: str, split: Callable[[str], list[str]]) -> Assembly:
        parts = self._parts
        for self._line, line in enumerate(text.split("\n"), start=1):
            if (words := line.split()) and not self._opens_section(words, line[0].isspace()):
                self._data(self._before_comment(split(line)))
        if parts.objective_name and parts.objective_name not in self._rows:
            raise ContentError(f"OBJNAME names {parts.objective_name}, which is not a free row")
        for name, number in self._undeclared.items():
            raise ContentError(f"line {number}: the column {name} is not declared in COLUMNS")
        for (row, first, second), value in self._matrices.items():
            if not math.isclose(value, self._matrices.get((row, second, first), 0.0)):
                heading = f"QCMATRIX {row}" if row else "QMATRIX"
                raise ContentError(f"{heading} is not symmetric; give {second} {first} {value} too")
        self._set_limits()
        if self._origin == "CPLEX" and all(name != "OBJSENSE" for name, _ in self._headings):
            parts.warnings.append(CPLEX_SENSE)
        parts.warnings += [PULP_CONSTANT] if self._origin == "PuLP" else []
        return parts

    def _set_limits(self) -> None:
        parts = self._parts
        parts.add_term(OBJECTIVE, -self._values.get(("RHS", parts.objective_name), 0.0))
        for row, sense in zip(parts.rows, self._senses, strict=True):
            side = self._values.get(("RHS", row.name), 0.0)
            width = self._values.get(("RANGES", row.name), 0.0 if sense == "E" else math.inf)
            direction = {"E": width, "G": 1.0, "L": -1.0}[sense]
            other = math.copysign(width, direction) + (side if abs(width) < INFINITE else 0.0)
            row.lower, row.upper = (other, side) if direction < 0 else (side, other)
        for column, variable in enumerate(parts.variables):
            is_bare_integer = variable.domain == "I" and column not in self._lower
            variable.upper = self._upper.get(column, 1.0 if is_bare_integer else math.inf)
            variable.lower = self._lower.get(column, -math.inf if variable.upper < 0 else 0.0)
            if variable.domain == "B" and (variable.lower, variable.upper) != (0, 1):
                variable.domain = "I"

    def _before_comment(self, fields: list[str]) -> list[str]:
        """From the third field on, a dollar sign starts a comment, unless it starts a name."""
        for at, field in enumerate(fields[2:], start=2):
            if field.startswith("$") and field not in self._rows and field not in self._columns:
                return fields[:at]
        return fields

    def _opens_section(self, words: list[str], indented: bool) -> bool:
        if (keyword := words[0].upper()) not in _SECTIONS:
            return False
        is_title = (keyword == "NAME" and self._section in ("", "OBJSENSE")) or (
            keyword in ("CSECTION", "QCMATRIX") and not indented
        )
        # Gurobi writes how lazy the rows are: LAZYCONS 2.
        if len(words) > (2 if keyword in (*_WITH_ARGUMENT, "LAZYCONS") else 1) and not is_title:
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
            self._parts.objective_name = fields[0]
        elif section == "OBJSENSE" and re.fullmatch(r"(?i)(MIN|MAX)(IMI[SZ]E)?", "".join(fields)):
            self._parts.maximize = "".join(fields).upper().startswith("MAX")
        else:
            raise self._unexpected("an MPS section such as ROWS (a comment starts with *)", fields)

    def _declare_row(self, fields: list[str]) -> None:
        sense, parts = fields[0].upper(), self._parts
        if sense == "N" and len(fields) == 6:
            raise unsupported(f"multiple objectives ({fields[1]}, line {self._line})")
        if len(fields) != 2 or sense not in ("N", "L", "G", "E"):
            raise self._unexpected("N, L, G or E and a row's name", fields)
        if (name := fields[1]) in self._rows:
            raise self._error(f"the row {name} is declared twice")
        if sense == "N":
            parts.objective_name = parts.objective_name or name
            self._rows[name] = OBJECTIVE if name == parts.objective_name else None
        elif name == parts.objective_name:
            raise self._error(f"OBJNAME names {name}, which is not a free row")
        else:
            self._rows[name] = len(parts.rows)
            parts.rows.append(Declaration(name))
            self._senses.append(sense)

    def _declare_column(self, name: str, domain: str) -> None:
        self._columns[name] = len(self._columns)
        self._parts.variables.append(Declaration(name, domain=domain))

    def _column(self, fields: list[str]) -> None:
        marks = [field.upper().strip("'\"\u2018\u2019") for field in fields[-2:]]
        if marks[0] == "MARKER" and marks[-1] in ("INTORG", "INTEND"):
            self._in_integers = marks[-1] == "INTORG"
            return
        if len(fields) not in (3, 5):
            raise self._unexpected("a column, then one or two rows with a value each", fields)
        if (name := fields[0]) not in self._columns:
            self._declare_column(name, "I" if self._in_integers else "C")
        elif name != self._parts.variables[-1].name:
            raise self._error(f"the entries of the column {name} do not stand together")
        for row_name, word in zip(fields[1::2], fields[2::2], strict=True):
            row, value = self._row(row_name), self._value(word, name, row_name)
            if row is not None:
                self._parts.add_term(row, value, self._columns[name])

    def _sides(self, fields: list[str]) -> None:
        if not 2 <= len(fields) <= 5:
            raise self._unexpected("one or two rows with a value each", fields)
        if len(fields) % 2:
            self._one_set(fields.pop(0))
        for name, word in zip(fields[::2], fields[1::2], strict=True):
            self._row(name)
            self._value(word, name)

    def _bound(self, fields: list[str]) -> None:
        kind, rest = fields[0].upper(), fields[1:]
        has_value = kind in ("UP", "LO", "FX", "LI", "UI", *_UNSUPPORTED_BOUNDS)
        if not (has_value or kind in ("FR", "MI", "PL", "BV")) or not has_value < len(rest) < 4:
            raise self._unexpected("a kind of bound, a column and a value", fields)
        ends_in_name = rest[-1] in self._columns or number_in(rest[-1]) is None
        if len(rest) == 3 or (len(rest) == 2 and not has_value and ends_in_name):
            self._one_set(rest.pop(0))
        name = rest[0]
        if part := _UNSUPPORTED_BOUNDS.get(kind):
            raise unsupported(f"the {part} variable {name} (line {self._line})")
        if name not in self._columns:
            # Pyomo leaves a variable out of COLUMNS if it stands in products alone.
            self._declare_column(name, "C")
            if self._set_names.get("BOUNDS") != _DECLARING_SET:
                self._undeclared[name] = self._line
        column, value = self._columns[name], self._value(rest[1], kind, name) if has_value else None
        if kind in ("LO", "LI", "FX", "MI", "FR", "BV"):
            self._lower[column] = (0.0 if kind == "BV" else -math.inf) if value is None else value
        if kind in ("UP", "UI", "FX", "PL", "FR", "BV"):
            self._upper[column] = (1.0 if kind == "BV" else math.inf) if value is None else value
        if kind in ("LI", "UI", "BV"):
            self._parts.variables[column].domain = "B"  # Unless its bounds end up otherwise.

    def _product(self, fields: list[str]) -> None:
        if len(fields) != 3:
            raise self._unexpected("two columns and a value", fields)
        section, argument, (first, second, word) = self._section, self._argument, fields
        for name in (first, second):
            if name not in self._columns:
                raise self._error(f"the column {name} is not declared in COLUMNS")
            self._undeclared.pop(name, None)
        value = self._value(word, argument, first, second)
        if (row := self._row(argument) if section in _WITH_ARGUMENT else OBJECTIVE) is None:
            return
        if (row == OBJECTIVE) == (section == "QCMATRIX"):
            raise self._error(
                f"solvers scale {section} {argument} differently; "
                "use QCMATRIX for a row and QUADOBJ for the objective"
            )
        # The objective is x'Qx / 2. In one triangle of Q, an entry counts for its mirror too.
        has_mirror = section in ("QUADOBJ", "QSECTION") and first != second
        if has_mirror and (section, argument, second, first) in self._values:
            raise self._error(
                f"{section} lists {first} and {second} in both orders, which solvers "
                "read differently; name the section QMATRIX if it is the whole matrix"
            )
        if section.endswith("MATRIX"):
            self._matrices[argument, first, second] += value
        weight = value / 2 if row == OBJECTIVE and not has_mirror else value
        self._parts.add_term(row, weight, self._columns[first], self._columns[second])

    def _ordered_set(self, fields: list[str]) -> None:
        """A set's first line has its level, maybe `SOS`, its name and maybe a priority."""
        sets = self._parts.sets
        *owner, name, word = ["", *fields[:-1], *fields[-1].rsplit(":", 1)]
        is_own = bool(sets) and owner[1:] in ([], [sets[-1][0]])
        if is_own and name in self._columns and (weight := number_in(word)) is not None:
            self._undeclared.pop(name, None)
            sets[-1][2].append((self._columns[name], weight))
        elif fields[0].upper() in ("S1", "S2"):
            names = [field for field in fields[1:] if field != "SOS"]
            sets.append(("".join(names[:1]), int(fields[0][1]), []))
        else:
            raise self._unexpected("S1 or S2 and a set's name, or a column and a weight", fields)

    def _one_set(self, name: str) -> None:
        if self._set_names.setdefault(self._section, name) != name:
            raise self._error(f"{self._section} has a second set, {name}; keep one")

    def _row(self, name: str) -> int | None:
        if name not in self._rows:
            raise self._error(f"the row {name} is not declared in ROWS")
        return self._rows[name]

    def _value(self, word: str, *names: str) -> float:
        """The number, which is recorded under the section and these names."""
        section = self._section
        if (value := number_in(word)) is None:
            raise self._error(f"{word!r} is not a number; write numbers as 1234.5")
        if math.isinf(value) and section in ("COLUMNS", *_QUADRATIC_SECTIONS):
            raise self._error(f"the coefficient {word} is not finite")
        # SCIP writes zeros beside a column's real value, and a row's product in several parts.
        if section != "QCMATRIX" and (value or section != "COLUMNS"):
            if (section, *names) in self._values:
                raise self._error(f"{section} has a second value for {' '.join(names).strip()}")
            self._values[(section, *names)] = value
        return value

    def _unexpected(self, expected: str, fields: list[str]) -> ContentError:
        return self._error(f"expected {expected}, but found {' '.join(fields)[:60]!r}")

    def _error(self, message: str) -> ContentError:
        return ContentError(f"line {self._line}: {message}")
