"""Read an NL file, as D. M. Gay's "Writing .nl Files" lays it out.

SCIP's reader lacks most of Pyomo's functions. The format has no closing line, so the header's
counts are all that tells a truncated file.
"""

from __future__ import annotations

import math
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from pyomo_bilincut.files.contents import decode, load, require_decoded
from pyomo_bilincut.files.formats import ContentError, name_files
from pyomo_bilincut.files.listing import Kind, Listing, Node, OrderedSet, Variable, empty_row
from pyomo_bilincut.files.nl.expressions import AND, CONDITIONS, IF, OPERATORS, SUM, TIMES
from pyomo_bilincut.files.nl.records import BinaryRecords, Records, TextRecords, truncated
from pyomo_bilincut.files.parsers.by_gurobi import side
from pyomo_bilincut.files.prepared import unsupported

# How many numbers each line of the header must have, after the first.
_HEADER_WIDTHS = (3, 2, 2, 2, 2, 2, 2, 2, 0)
_HEADER_LINES = 10
_BINARY_START = re.compile(rb"b[0-9 ]")
_NUMBERS = {"n": "d", "l": "i", "s": "h"}
# By a line's first digit: a range, an upper side, a lower side, no side, or an equality.
_SIDE_LAYOUTS = {"0": "dd", "1": "d", "2": "d", "3": "", "4": "d"}


class _Header(NamedTuple):
    kinds: list[Kind]
    rows: int
    objectives: int
    row_entries: int
    objective_entries: int
    is_big_endian: bool


def parse_nl(content: bytes, path: Path) -> Listing:
    records: Records
    if _BINARY_START.match(content):
        lines = content.decode("latin-1").split("\n", _HEADER_LINES)
        header = _header(lines, len(content))
        records = BinaryRecords(content, len(content) - len(lines[-1]), header.is_big_endian)
    else:
        text = re.sub(r"#.*", "", decode(content))
        numbered = [item for item in enumerate(map(str.strip, text.split("\n")), 1) if item[1]]
        header = _header([line for _, line in numbered[: _HEADER_LINES + 1]], len(text))
        require_decoded(text)
        if text.rpartition("\n")[2].strip():
            raise ContentError(
                "may be truncated within a number; if it is whole, end its last line"
            )
        records = TextRecords(numbered[_HEADER_LINES:])
    return _Reader(header, records, path).read()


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
        raise ContentError("is truncated: its header counts more than the file holds")
    if not sizes[0]:
        raise ContentError("holds no variable")
    for count, part in (
        (sizes[2] > 1, "multiple objectives"),
        (sizes[5], "logical constraints"),
        (any(nonlinear[2:4]), "complementarity constraints"),
        (flags[1], "external functions"),
    ):
        if count:
            raise unsupported(part)
    kinds = _kinds(sizes[0], in_parts, discrete)
    return _Header(kinds, sizes[1], sizes[2], entries[0], entries[1], flags[2] == 2)


def _kinds(size: int, in_parts: list[int], discrete: list[int]) -> list[Kind]:
    """Variables are grouped by where they are nonlinear. Each group ends with its integers."""
    in_rows, in_objective, in_both = in_parts[:3]
    binaries, integers = discrete[:2]
    groups: list[tuple[int, int, Kind]] = [
        (in_both, discrete[2], "integer"),
        (in_rows, discrete[3], "integer"),
        (max(in_rows, in_objective), discrete[4], "integer"),
        (size - integers, binaries, "binary"),
        (size, integers, "integer"),
    ]
    kinds: list[Kind] = []
    for end, count, kind in groups:
        if not len(kinds) + count <= end <= size:
            raise ContentError("has a damaged NL header: its counts of variables disagree")
        kinds += ["continuous"] * (end - count - len(kinds))
        kinds += [kind] * count
    return kinds


class _Reader:
    def __init__(self, header: _Header, records: Records, path: Path) -> None:
        self._header, self._records = header, records
        row_file, column_file = name_files(path)
        rows = _names(row_file, [f"R{i}" for i in range(header.rows)] + [""] * header.objectives)
        columns = _names(column_file, [f"x{i}" for i in range(len(header.kinds))])
        self._variables: list[Variable] = [
            {"name": name, "lower": 0.0, "upper": 0.0, "kind": kind}
            for name, kind in zip(columns, header.kinds, strict=True)
        ]
        self._listing: Listing = {
            "variables": self._variables,
            "rows": [empty_row(name) for name in rows[: header.rows]],
            "objective": empty_row("".join(rows[header.rows :])),
            "constant": 0.0,
            "maximize": False,
            "expressions": [],
        }
        # The file's number of each shared expression so far, to its place after the variables.
        self._shared: dict[int, int] = {}
        self._suffixes: dict[str, dict[int, float]] = defaultdict(dict)
        self._seen: set[tuple[str, int]] = set()
        self._entries: Counter[str] = Counter()

    def read(self) -> Listing:
        order = ""
        while letter := self._records.letter():
            order += letter if letter not in order else ""
            if letter in "CO":
                self._body(letter)
            elif letter in "JG":
                self._linear_part(letter)
            elif letter in "rb":
                self._sides(letter)
            elif letter == "V":
                self._shared_expression()
            elif letter == "S":
                self._suffix()
            elif letter in "xdk":  # Starting values, and the lengths of the columns.
                for _ in range(*self._records.fields("i")):
                    self._records.fields("i" if letter == "k" else "id")
            else:
                raise self._records.error(f"expected a segment such as C or b, not {letter!r}")
        self._require_whole(order)
        self._listing["sets"] = self._ordered_sets()
        return self._listing

    def _body(self, letter: str) -> None:
        if letter == "C":
            (number,) = self._records.fields("i")
            self._once(letter, number, self._header.rows)
            self._listing["rows"][number]["nonlinear"] = self._expression()
        else:
            number, sense = self._records.fields("ii")
            self._once(letter, number, self._header.objectives)
            self._listing["maximize"] = bool(sense)
            self._listing["objective"]["nonlinear"] = self._expression()

    def _linear_part(self, letter: str) -> None:
        number, count = self._records.fields("ii")
        rows = self._listing["rows"] if letter == "J" else [self._listing["objective"]]
        self._once(letter, number, len(rows))
        self._entries[letter] += count
        rows[number]["linear"] = self._terms(count)

    def _terms(self, count: int) -> list[tuple[int, float]]:
        terms = []
        for _ in range(count):
            number, value = self._records.fields("id")
            terms += [(self._column(number), value)] if value else []
        return terms

    def _sides(self, letter: str) -> None:
        self._records.fields("")
        self._once(letter, 0, 1)
        for item in self._listing["rows"] if letter == "r" else self._variables:
            kind = self._records.letter()
            if kind and kind not in _SIDE_LAYOUTS:
                raise self._records.error(f"expected a kind of bound from 0 to 4, not {kind!r}")
            values = self._records.fields(_SIDE_LAYOUTS.get(kind, "d"))
            item["lower"] = side(values[0]) if kind in "024" else -math.inf
            item["upper"] = side(values[-1]) if kind in "014" else math.inf

    def _shared_expression(self) -> None:
        number, count, _ = self._records.fields("iii")
        if number < len(self._variables) or number in self._shared:
            raise self._records.error(f"V{number} has the number of another variable")
        terms = self._terms(count)
        nodes: list[Node] = [(SUM, len(terms) + 1)]
        for column, value in terms:
            nodes += [(TIMES, 2), value, column]
        self._listing["expressions"].append(nodes + (self._expression() or [0.0]))
        self._shared[number] = len(self._variables) + len(self._shared)

    def _suffix(self) -> None:
        kind, count, name = self._records.fields("iis")
        if name in ("sos", "sosref"):
            raise unsupported(f"piecewise-linear terms that AMPL has marked (the suffix {name})")
        # Pyomo calls the weights of an SOS constraint integers, whatever they are.
        is_real = kind & 4 or isinstance(self._records, TextRecords)
        for _ in range(count):
            number, value = self._records.fields("id" if is_real else "ii")
            if kind & 3 == 0:
                self._suffixes[name][self._column(number)] = value

    def _expression(self) -> list[Node]:
        """Empty for the number 0."""
        records = self._records
        nodes: list[Node] = []
        # For each operand that is still to come, the next last: whether it is a condition.
        awaited = [False]
        while awaited:
            letter, is_condition, code = records.letter(), awaited.pop(), -1
            if letter == "v":
                (number,) = records.fields("i")
                nodes.append(self._shared.get(number) or self._column(number))
            elif letter in _NUMBERS:
                nodes.append(value := float(*records.fields(_NUMBERS[letter])))
                if not math.isfinite(value):
                    raise records.error("an expression holds a number that is not finite")
            elif letter == "o":
                (code,) = records.fields("i")
                if code not in OPERATORS:
                    raise records.error(f"the operator o{code} cannot be carried over")
                count = OPERATORS[code][0] or records.fields("i")[0]
                if not 0 < count < 2**26:
                    raise records.error(f"an operator cannot have {count} operands")
                nodes.append((code, count))
                awaited += [code == AND] * (count - 1) + [code in (AND, IF)]
            else:
                raise (
                    records.error(f"expected an operand, not {letter!r}") if letter else truncated()
                )
            if is_condition != (code in CONDITIONS):
                raise records.error("a condition and a number cannot stand for each other")
        return [] if isinstance(nodes[0], float) and not nodes[0] else nodes

    def _column(self, number: int) -> int:
        if not 0 <= number < len(self._variables):
            raise self._records.error(f"there is no variable {number}")
        return number

    def _once(self, letter: str, number: int, count: int) -> None:
        if not 0 <= number < count or (letter, number) in self._seen:
            raise self._records.error(f"the segment {letter}{number} is one too many")
        self._seen.add((letter, number))

    def _require_whole(self, order: str) -> None:
        header, segments = self._header, Counter(letter for letter, _ in self._seen)
        # SCIP, which puts the bounds first, counts the variables of a nonlinear row but lists none.
        if re.match("[^C]*b.*C", order) and "k" not in order:
            for row in self._listing["rows"]:
                self._entries["J"] += len({n for n in row["nonlinear"] if isinstance(n, int)})
        if (
            self._entries["J"] < header.row_entries
            or self._entries["G"] < header.objective_entries
            or (segments["C"], segments["O"]) != (header.rows, header.objectives)
            or (header.rows and not segments["r"])
            or not segments["b"]
        ):
            raise truncated()

    def _ordered_sets(self) -> list[OrderedSet]:
        """The members of a set share a `sosno`, which is negative at level 2."""
        members = defaultdict(list)
        for column, number in self._suffixes["sosno"].items():
            members[number].append((column, self._suffixes["ref"].get(column, 0.0)))
        return [
            {"name": "", "level": 1 if number > 0 else 2, "members": members[number]}
            for number in members
            if number
        ]


def _names(path: Path, defaults: list[str]) -> list[str]:
    if not defaults or not path.is_file():
        return defaults
    try:
        text = decode(load(path))
        require_decoded(text)
    except ContentError as error:
        raise ContentError(f"its list of names {path.name} {error}") from None
    names = [line.strip() for line in text.split("\n") if line.strip()]
    if len(names) != len(defaults):
        raise ContentError(
            f"{path.name} lists {len(names)} names where the model has {len(defaults)}; "
            "write both again, or remove it"
        )
    return names
