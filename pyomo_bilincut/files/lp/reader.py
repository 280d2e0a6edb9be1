"""The reader of LP files, and of PIP files, which have polynomials in place of brackets."""

from __future__ import annotations

import math
import re
from difflib import get_close_matches

from pyomo_bilincut.files.assembly import OBJECTIVE, SIGNED_NUMBER, Assembly, Declaration
from pyomo_bilincut.files.formats import ContentError, unsupported
from pyomo_bilincut.files.lp.sections import (
    INTEGER_SECTIONS,
    KEEP_ANY_NAME,
    OBJECTIVE_SECTIONS,
    Section,
    split_sections,
)
from pyomo_bilincut.files.lp.tokens import Tokens, tokenize
from pyomo_bilincut.files.operations import Token, from_prefix
from pyomo_bilincut.files.origins import PULP_CONSTANT, origin_of
from pyomo_bilincut.model.building import NO_FACTOR


def _sum_of(term: str) -> str:
    return f"(?:s*(?:{term})(?:s+(?:{term}))*)?"


# Patterns over the kinds of a section's tokens.
_MULTIPLE = r"(?:n\*?)?v"
_BRACKET = r"\[" + _sum_of(rf"{_MULTIPLE}(?:\*v|\^n)") + r"\]"
_QUADRATIC = _sum_of(f"{_MULTIPLE}|n|{_BRACKET}(?:/n)?")
_POLYNOMIAL = _sum_of(rf"{_MULTIPLE}(?:\^n)?(?:\*?v(?:\^n)?)*|n")
_LEFT_SIDE = r"(?P<left>s*[ni]c(?!s*[ni](?![vs*])))?"
_RIGHT_SIDE = "(?P<right>cs*[ni])?"
_BOUND = re.compile(f"{_LEFT_SIDE}(?P<body>v)?{_RIGHT_SIDE}")

_SET_ITEM = re.compile(
    r"(?:(?P<name>\S+?)\s*:\s*)?[Ss](?P<level>[12])\s*::"
    rf"|(?P<member>\S+?)\s*:\s*(?P<weight>{SIGNED_NUMBER.pattern})(?!\S)|\S+"
)
# Gurobi writes the objective's constant as a multiple of this variable, fixed at 1.
CONSTANT = "Constant"
_HEADINGS = ("generals", "integers", "binaries", "binary", "bounds")
# By comparison, 1 if it says "at most" and -1 if "at least". Others say "equal".
_DIRECTIONS = dict.fromkeys(("<", "<=", "=<", "\u2264"), 1)
_DIRECTIONS |= dict.fromkeys((">", ">=", "=>", "\u2265"), -1)


def read_lp(text: str, *, polynomial: bool = False) -> Assembly:
    origin = origin_of(text)
    sections = split_sections(text, origin)
    algebra = tokenize([section for section in sections if section.keyword != "sos"], origin)
    if any(section.keyword in OBJECTIVE_SECTIONS for section in sections[1:]):
        raise ContentError("has a second objective section")
    if not polynomial:
        _blank_constant(algebra)
    reader = _LpReader(polynomial, origin)
    for tokens in algebra:
        reader.read(tokens)
    for section in sections:
        if section.keyword == "sos":
            reader.read_sets(section)
    warnings, unused = reader.parts.warnings, reader.unused
    warnings += [PULP_CONSTANT] if origin == "PuLP" else []
    if unused:
        warnings.append(
            f"no constraint or bound has {', '.join(unused[:3])}{', ...' if unused[3:] else ''}, "
            "which a later section lists; check the spelling, and give any bounds under Bounds"
        )
    return reader.parts


def _blank_constant(sections: list[Tokens]) -> None:
    """Take the name from `CONSTANT`, if it stands for the number 1 in the objective alone."""
    uses = [each for each in sections for _ in range(each.words.count(CONSTANT))]
    if len(uses) != 2 or uses[0].keyword not in OBJECTIVE_SECTIONS or uses[1].keyword != "bounds":
        return
    objective, bounds = uses
    term, bound = objective.words.index(CONSTANT), bounds.words.index(CONSTANT)
    if "[" not in objective.kinds[:term] and bounds.words[bound + 1 : bound + 3] == ["=", "1"]:
        objective.words[term] = bounds.words[bound] = ""


class _Columns(dict[str, int]):
    """The number of each variable by its name. A new name declares one."""

    def __init__(self, variables: list[Declaration]) -> None:
        super().__init__({"": NO_FACTOR})
        self._variables = variables

    def __missing__(self, name: str) -> int:
        self[name] = column = len(self._variables)
        self._variables.append(Declaration(name))
        return column


class _LpReader:
    _tokens: Tokens

    def __init__(self, polynomial: bool, origin: str) -> None:
        self._polynomial, self._origin = polynomial, origin
        self._sum = _POLYNOMIAL if polynomial else _QUADRATIC
        self.parts = Assembly(keeps_order=polynomial)
        self._columns = _Columns(self.parts.variables)
        # The variables that only a list of integers or an SOS constraint names.
        self.unused: list[str] = []

    def read(self, tokens: Tokens) -> None:
        self._tokens = tokens
        if (at := tokens.kinds.find("a")) >= 0:
            label = tokens.words[at - 4][:-1] if tokens.kinds[at - 4 : at - 3] == "L" else "unnamed"
            raise unsupported(f"the indicator constraint {label} (line {tokens.lines[at]})")
        if tokens.keyword in OBJECTIVE_SECTIONS:
            self._objective()
        elif tokens.keyword in INTEGER_SECTIONS:
            self._integers()
        elif tokens.keyword == "bounds":
            self._bounds()
        elif tokens.keyword == "rows":
            self._rows()

    def read_sets(self, section: Section) -> None:
        sets = self.parts.sets
        for item in _SET_ITEM.finditer(section.text):
            if item["level"]:
                sets.append((item["name"] or "", int(item["level"]), []))
            elif item["member"] and sets:
                sets[-1][2].append((self._listed(item["member"]), float(item["weight"])))
            else:
                line = section.line + section.text.count("\n", 0, item.start())
                raise ContentError(
                    f"line {line}: expected an SOS constraint of level 1 or 2, as in "
                    f"'pick: S1 :: x:1 y:2', but found {item[0][:60]!r}"
                )

    def _objective(self) -> None:
        tokens = self._tokens
        start, end = next(re.finditer(f"L?({self._sum})", tokens.kinds)).span(1)
        self.parts.objective_name = tokens.words[0][:-1] if start else ""
        self.parts.maximize = tokens.keyword == "maximize"
        self._add_terms(OBJECTIVE, start, end)
        if end < len(tokens.kinds):
            raise self._unexpected(end, "a term or the next section")

    def _rows(self) -> None:
        kinds, words, lines = self._tokens.kinds, self._tokens.words, self._tokens.lines
        rows = self.parts.rows
        for found in re.finditer(f"(?=.)L?{_LEFT_SIDE}(?P<body>{self._sum}){_RIGHT_SIDE}", kinds):
            start, end = found.span()
            self._add_terms(len(rows), *found.span("body"))
            rows.append(Declaration(words[start][:-1] if kinds[start] == "L" else "", -math.inf))
            if not found["right"] and not (found["left"] and found["body"]):
                if words[end : end + 2] in (["=", "S1"], ["=", "S2"]):
                    raise ContentError(
                        f"has an SOS constraint (line {lines[end]}) in the form of a row; "
                        "write the file as MPS"
                    )
                raise self._unexpected(end, "a term, or a comparison with a number")
            if self._limit(rows[-1], found) not in ([-1], [0], [1], [-1, 1], [1, -1]):
                raise self._unexpected(end - 2, "a range, as in 1 <= x + y <= 2")
            if kinds[end : end + 1] not in "L" and lines[end] == lines[end - 1]:
                raise self._unexpected(end, "the end of the row (its right side is one number)")

    def _bounds(self) -> None:
        kinds, words, at = self._tokens.kinds, self._tokens.words, 0
        while at < len(kinds) and (found := _BOUND.match(kinds, at)):
            if not found["body"]:
                raise self._unexpected(max(at, found.end("left")), "a variable")
            column, at = self._columns[words[found.start("body")]], found.end()
            if column == NO_FACTOR or self._limit(variable := self.parts.variables[column], found):
                continue
            if not kinds.startswith("f", at):
                raise self._unexpected(at, "a comparison with a number, or 'free'")
            variable.lower, at = -math.inf, at + 1

    def _limit(self, declared: Declaration, found: re.Match[str]) -> list[int]:
        """Apply the sides of a row or a bound. Returns their directions."""
        words, directions = self._tokens.words, []
        for side in ("left", "right"):
            start, end = found.span(side)
            if start < 0:
                continue
            if side == "left":
                direction, end = -_DIRECTIONS.get(words[end - 1], 0), end - 1
            else:
                direction, start = _DIRECTIONS.get(words[start], 0), start + 1
            value = float(words[end - 1])
            for sign in words[start : end - 1]:
                value = value if sign == "+" else -value
            if direction <= 0:
                declared.lower = value
            if direction >= 0:
                declared.upper = value
            directions.append(direction)
        return directions

    def _integers(self) -> None:
        tokens = self._tokens
        for at, name in enumerate(tokens.words):
            if tokens.kinds[at] != "v" or (name not in self._columns and self._is_misspelt(name)):
                raise self._unexpected(at, "a variable of the model")
            variable = self.parts.variables[self._listed(name)]
            variable.domain = "B" if tokens.keyword == "binary" or variable.domain == "B" else "I"

    def _is_misspelt(self, name: str) -> bool:
        """JuMP lists a binary that nothing uses. A misspelt name or heading looks the same."""
        twins = {name.lower(), name.upper(), name.capitalize()} & self._columns.keys()
        return bool(twins or get_close_matches(name.lower(), _HEADINGS, cutoff=0.85))

    def _listed(self, name: str) -> int:
        self.unused += [] if name in self._columns else [name]
        return self._columns[name]

    def _add_terms(self, row: int, start: int, end: int) -> None:
        """Of a sum that the grammar has matched."""
        kinds, words, columns = self._tokens.kinds, self._tokens.words, self._columns
        if self._origin in ("Gurobi", "PuLP"):
            self._require_distinct_names(start, end)
        # The scale is that of the bracket that is open.
        weight = scale = 1.0
        factors: list[int] = []
        exponents: dict[int, float] = {}
        for at in range(start, end):
            kind = kinds[at]
            if kind == "v":
                factors.append(columns[words[at]])
            elif kind == "s":
                weight = weight if words[at] == "+" else -weight
                continue
            elif kind == "[":
                is_halved = kinds.startswith("/n", kinds.index("]", at) + 1)
                weight = scale = weight / 2 if is_halved else weight
                continue
            elif kind != "n":
                weight, scale = (1.0, 1.0) if kind == "]" else (weight, scale)
                continue
            elif (number := float(words[at])) == math.inf:
                raise self._unexpected(at, "a finite number")
            elif at == start or kinds[at - 1] not in "^/":
                weight *= number
            elif number != 2 and not self._polynomial:
                raise self._unexpected(at, "2")
            elif kinds[at - 1] == "/":
                continue
            else:
                exponents[len(factors) - 1] = number
            if at + 1 == end or kinds[at + 1] in "s]":
                if exponents or len(factors) > 2:
                    self._add_monomial(row, weight, factors, exponents)
                else:
                    self.parts.add_term(row, weight, *factors)
                weight, factors, exponents = scale, [], {}

    def _add_monomial(
        self, row: int, weight: float, factors: list[int], exponents: dict[int, float]
    ) -> None:
        """`exponents` has those that are written, by the factor's place."""
        if len(factors) == 1 and exponents == {0: 2}:
            return self.parts.add_term(row, weight, *factors * 2)
        graph = self.parts.graph
        tokens: list[Token] = [("product", len(factors) + 1), graph.constant(weight)]
        for place, column in enumerate(factors):
            exponent = graph.constant(exponents.get(place, 1))
            tokens += [("power", 2), graph.variable(column), exponent]
        self.parts.add_expression(row, from_prefix(graph, tokens))

    def _require_distinct_names(self, start: int, end: int) -> None:
        """These writers merge like terms and move constants, so what looks like one is a name."""
        tokens, seen = self._tokens, set()
        linear = tokens.kinds[start:end].partition("[")[0]
        for found in re.finditer("v|n(?![*v])" if tokens.keyword == "rows" else "v", linear):
            word = tokens.words[at := start + found.start()]
            if found[0] == "n" and float(word):
                cause = f"{word} may be a name or a constant; rename it, or move it to the right"
            elif found[0] == "v" and word in seen:
                cause = f"{word} may stand for two variables; name them apart, or merge the terms"
            else:
                seen.add(word)
                continue
            raise ContentError(f"line {tokens.lines[at]}: {cause}")

    def _unexpected(self, at: int, expected: str) -> ContentError:
        words, lines = self._tokens.words[at : at + 6], self._tokens.lines
        found = repr(" ".join(words)[:60]) if words else "nothing"
        hints = []
        if words[:1] in (["*"], ["^"]) and not self._polynomial:
            hints.append("products and squares stand in brackets, as in [ x * y ]")
        if words[:1] == [","]:
            hints.append("write numbers as 1234.5")
        elif self._origin in KEEP_ANY_NAME:
            hints.append(f"{self._origin} may have written a name that the format does not allow")
        line = lines[min(at, len(lines) - 1)]
        return ContentError(
            "; ".join([f"line {line}: expected {expected}, but found {found}", *hints])
        )
