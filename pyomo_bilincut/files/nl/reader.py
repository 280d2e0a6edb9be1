"""The reader of NL files, as D. M. Gay's "Writing .nl Files" lays them out.

The format has no closing line, so the header's counts are all that tells a truncated file.
"""

from __future__ import annotations

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from pyomo_bilincut.files.assembly import OBJECTIVE, Assembly, Declaration, require_within_limit
from pyomo_bilincut.files.contents import decode, load
from pyomo_bilincut.files.formats import ContentError, name_files, unsupported
from pyomo_bilincut.files.nl.records import BinaryRecords, TextRecords, truncated
from pyomo_bilincut.files.operations import Token, from_prefix, term_node
from pyomo_bilincut.model.building import NO_FACTOR

# How many numbers each line of the header must have, after the first.
_HEADER_WIDTHS = (3, 2, 2, 2, 2, 2, 2, 2, 0)
_HEADER_LINES = 10
_BINARY_START = re.compile(rb"b[0-9 ]")

_FUNCTIONS = {
    **{13: "floor", 14: "ceil", 15: "abs", 16: "negation", 37: "tanh", 38: "tan", 39: "sqrt"},
    **{40: "sinh", 41: "sin", 42: "log10", 43: "log", 44: "exp", 45: "cosh", 46: "cos"},
    **{47: "atanh", 49: "atan", 50: "asinh", 51: "asin", 52: "acosh", 53: "acos"},
}
_ARITHMETIC = {0: "sum", 1: "difference", 2: "product", 3: "quotient", 5: "power"}
_COMPARISONS = {22: "<", 23: "<=", 24: "==", 28: ">=", 29: ">", 30: "!="}
_LOGIC = {20: ("or", "cc"), 21: ("and", "cc"), 34: ("not", "c")}
# By code, the operation and its operands: `n` for a number and `c` for a condition. Where there are
# none, the file says how many numbers follow.
_OPERATIONS = {
    **{code: (kind, "n") for code, kind in _FUNCTIONS.items()},
    **{code: (kind, "nn") for code, kind in (_ARITHMETIC | _COMPARISONS).items()},
    **{11: ("min", ""), 12: ("max", ""), 54: ("sum", ""), 35: ("if", "cnn"), **_LOGIC},
}


class _Header(NamedTuple):
    # A letter for each variable, as in `Declaration`.
    domains: str
    rows: int
    objectives: int
    row_entries: int
    objective_entries: int
    is_big_endian: bool


def read_nl(content: bytes, path: Path) -> Assembly:
    """The names come from the files beside `path`."""
    records: TextRecords | BinaryRecords
    if _BINARY_START.match(content):
        lines = content.decode("latin-1").split("\n", _HEADER_LINES)
        header = _header(lines, len(content))
        records = BinaryRecords(content, len(content) - len(lines[-1]), header.is_big_endian)
    else:
        lines = list(map(str.strip, re.sub("#.*", "", decode(content)).split("\n")))
        header = _header(list(islice(filter(None, lines), _HEADER_LINES + 1)), len(content))
        if lines[-1]:
            raise ContentError("may be truncated in a number; if it is whole, end its last line")
        records = TextRecords(lines, _HEADER_LINES)
    return _NlReader(header, records, path, len(content)).read()


def _header(lines: Sequence[str], size: int) -> _Header:
    if not lines or not re.match(r"[gb][0-9 ]", lines[0] + " "):
        raise ContentError("does not start with the header of an NL file")
    if len(lines) <= _HEADER_LINES:
        raise ContentError("is truncated: it ends within its header")
    table = [line.partition("#")[0].split() for line in lines[1:_HEADER_LINES]]
    for words, width in zip(table, _HEADER_WIDTHS, strict=True):
        if len(words) < width or not re.fullmatch("(?:[0-9]{1,18} )*", " ".join([*words, ""])):
            raise ContentError("has a damaged NL header")
    sizes, nonlinear, _, in_parts, flags, discrete, entries, _, _ = (
        [*map(int, words), 0, 0, 0] for words in table
    )
    if max(*sizes[:3], *entries) > size:
        raise truncated()
    require_within_limit(max(sizes[:2]), "variables or constraints")
    for count, part in (
        (sizes[2] > 1, "multiple objectives"),
        (sizes[5], "logical constraints"),
        (any(nonlinear[2:4]), "complementarity constraints"),
        (flags[1], "external functions"),
    ):
        if count:
            raise unsupported(part)
    domains = _domains(sizes[0], in_parts, discrete)
    return _Header(domains, sizes[1], sizes[2], entries[0], entries[1], flags[2] == 2)


def _domains(size: int, in_parts: list[int], discrete: list[int]) -> str:
    """Variables are grouped by where they are nonlinear. Each group ends with its integers."""
    (in_rows, in_objective, in_both), (binaries, integers) = in_parts[:3], discrete[:2]
    domains = ""
    for end, count, domain in (
        (in_both, discrete[2], "I"),
        (in_rows, discrete[3], "I"),
        (max(in_rows, in_objective), discrete[4], "I"),
        (size - integers, binaries, "B"),
        (size, integers, "I"),
    ):
        if not len(domains) + count <= end <= size:
            raise ContentError("has a damaged NL header: its counts of variables disagree")
        domains = domains.ljust(end - count, "C") + domain * count
    return domains


class _NlReader:
    def __init__(
        self, header: _Header, records: TextRecords | BinaryRecords, path: Path, length: int
    ) -> None:
        self._header, self._records, self._length = header, records, length
        self._size, self._parts = len(header.domains), Assembly()
        row_file, column_file = name_files(path)
        rows = _names(row_file, [f"R{i}" for i in range(header.rows)] + [""] * header.objectives)
        columns = _names(column_file, [f"x{i}" for i in range(self._size)])
        self._parts.variables = [
            Declaration(name, domain=domain)
            for name, domain in zip(columns, header.domains, strict=True)
        ]
        self._parts.rows = list(map(Declaration, rows[: header.rows]))
        self._parts.objective_name = "".join(rows[header.rows :])
        # By the file's number, the node of each variable and shared expression so far.
        self._leaves: dict[int, int] = {}
        self._shared = 0
        self._suffixes: dict[str, dict[int, float]] = defaultdict(dict)
        # By letter, in the file's order, the numbers of the segments so far.
        self._segments: dict[str, set[int]] = defaultdict(set)
        self._entries: Counter[str] = Counter()

    def read(self) -> Assembly:
        records, parts = self._records, self._parts
        for letter, fields in records.records:
            if letter in "CO":
                parts.maximize |= letter == "O" and fields[1] != 0
                row = self._row(letter, fields[0])
                parts.add_expression(row, from_prefix(parts.graph, self._tokens()))
            elif letter in "JG":
                row = self._row(letter, fields[0])
                self._entries[letter] += fields[1]
                for column, weight in records.table("id", fields[1]):
                    if weight:  # Each variable of the row's expression is listed, with a 0.
                        parts.add_term(row, weight, self._column(column))
            elif letter in "rb":
                self._once(letter, 0, 1)
                self._limits(parts.rows if letter == "r" else parts.variables)
            elif letter == "V":
                self._shared_expression(*fields[:2])
            elif letter == "S":
                self._suffix(*fields)
            elif letter in "xdk":  # Starting values, and the lengths of the columns.
                self._segments[letter].add(0)
                records.table("i" if letter == "k" else "id", fields[0])
            else:
                raise records.error(f"expected a segment such as C or b, not {letter!r}")
        self._require_whole()
        # The members of a set share a `sosno`, which is negative at level 2.
        members = defaultdict(list)
        for column, number in self._suffixes["sosno"].items():
            members[number].append((column, self._suffixes["ref"].get(column, 0.0)))
        parts.sets = [("", 1 if number > 0 else 2, members[number]) for number in members if number]
        return parts

    def _limits(self, declarations: list[Declaration]) -> None:
        for declared in declarations:
            if not (record := next(self._records.records, None)):
                raise truncated()
            kind, values = record
            if kind not in "01234":
                raise self._records.error(f"expected a kind of bound from 0 to 4, not {kind!r}")
            declared.lower = values[0] if kind in "024" else -math.inf
            declared.upper = values[-1] if kind in "014" else math.inf

    def _shared_expression(self, number: int, count: int) -> None:
        if number < self._size or number in self._leaves:
            raise self._records.error(f"V{number} has the number of another variable")
        graph, table = self._parts.graph, self._records.table("id", count)
        terms = [term_node(graph, self._column(at), NO_FACTOR, weight) for at, weight in table]
        node = graph.apply("sum", *terms, from_prefix(graph, self._tokens()))
        graph.labels.setdefault(node, f"shared{self._shared}")
        self._leaves[number], self._shared = node, self._shared + 1

    def _suffix(self, kind: int, count: int, name: str) -> None:
        if name in ("sos", "sosref"):
            raise unsupported(f"piecewise-linear terms that AMPL has marked (the suffix {name})")
        # Pyomo calls the weights of an SOS constraint integers, whatever they are.
        is_real = kind & 4 or isinstance(self._records, TextRecords)
        for number, value in self._records.table("id" if is_real else "ii", count):
            if kind & 3 == 0:
                self._suffixes[name][self._column(number)] = value

    def _tokens(self) -> Iterator[Token]:
        """The expression that comes next."""
        records, graph, leaves = self._records, self._parts.graph, self._leaves
        # The operands that are still to come, the next last.
        awaited = ["n"]
        for letter, fields in records.records:
            expected, is_condition = awaited.pop(), False
            if letter == "v":
                if (number := fields[0]) not in leaves:
                    leaves[number] = graph.variable(self._column(number))
                yield leaves[number]
            elif letter in "nls":
                yield graph.constant(fields[0])
            elif letter != "o":
                raise records.error(f"expected an operand, not {letter!r}")
            elif (code := fields[0]) not in _OPERATIONS:
                raise records.error(f"the operator o{code} cannot be carried over")
            else:
                kind, operands = _OPERATIONS[code]
                count = len(operands) or records.table("i", 1)[0][0]
                if not 0 < count <= self._length - len(awaited):
                    raise records.error(f"an operator cannot have {count} operands")
                awaited += operands[::-1] or "n" * count
                is_condition = code in _COMPARISONS or code in _LOGIC
                yield kind, count
            if is_condition != (expected == "c"):
                raise records.error("a condition and a number cannot stand for each other")
            if not awaited:
                return
        raise truncated()

    def _column(self, number: int) -> int:
        if not 0 <= number < self._size:
            raise self._records.error(f"there is no variable {number}")
        return number

    def _row(self, letter: str, number: int) -> int:
        self._once(letter, number, self._header.rows if letter in "CJ" else 1)
        return number if letter in "CJ" else OBJECTIVE

    def _once(self, letter: str, number: int, count: int) -> None:
        if not 0 <= number < count or number in self._segments[letter]:
            raise self._records.error(f"the segment {letter}{number} is one too many")
        self._segments[letter].add(number)

    def _require_whole(self) -> None:
        header, segments, parts = self._header, self._segments, self._parts
        # SCIP, which puts the bounds first, counts the variables of a nonlinear row but lists none.
        if re.match("[^C]*b.*C", "".join(segments)) and "k" not in segments:
            bodies = (nodes for row, nodes in parts.expressions.items() if row != OBJECTIVE)
            self._entries["J"] += sum(len(parts.graph.variables(*nodes)) for nodes in bodies)
        if (
            self._entries["J"] < header.row_entries
            or self._entries["G"] < header.objective_entries
            or (len(segments["C"]), len(segments["O"])) != (header.rows, header.objectives)
            or (header.rows and not segments["r"])
            or not segments["b"]
        ):
            raise truncated()


def _names(path: Path, defaults: list[str]) -> list[str]:
    if not defaults or not path.is_file():
        return defaults
    try:
        names = list(filter(None, map(str.strip, decode(load(path)).split("\n"))))
    except ContentError as error:
        raise ContentError(f"its list of names {path.name}: {error}") from None
    if len(names) != len(defaults):
        raise ContentError(
            f"{path.name} lists {len(names)} names where the model has {len(defaults)}; "
            "write both again, or remove it"
        )
    return names
