"""Check an LP or PIP file, and spell it in the one way that the solvers' readers agree on.

Left alone, they read `1,5 x` as `x`, and `x*y` or a constant term as a variable's name.
"""

from __future__ import annotations

import math
import re
from difflib import get_close_matches

from pyomo_bilincut.files.formats import ContentError
from pyomo_bilincut.files.lp.names import odd_names
from pyomo_bilincut.files.lp.sections import KEEP_ANY_NAME, OBJECTIVE_SECTIONS, split_sections
from pyomo_bilincut.files.lp.sets import ordered_sets
from pyomo_bilincut.files.lp.words import Section, split_words
from pyomo_bilincut.files.origins import PULP_CONSTANT, origin_of
from pyomo_bilincut.files.prepared import (
    ONE,
    Prepared,
    TinyTerms,
    is_tiny,
    row_stand_in,
    variable_stand_in,
)


def _sum_of(term: str) -> str:
    return f"(?:s?(?:{term})(?:s(?:{term}))*)?"


# Patterns over the kinds of a section's words.
_BRACKET = r"\[" + _sum_of(r"n?v(?:\*v|\^n)") + r"\]"
_QUADRATIC = re.compile(_sum_of(f"n?v|n|{_BRACKET}(?:/n)?"))
_POLYNOMIAL = re.compile(_sum_of(r"n?v(?:\^n)?(?:\*?v(?:\^n)?)*|n"))
_LEFT_SIDE = re.compile(r"s?[ni]c(?!s?[ni](?![vs]))")
_RIGHT_SIDE = re.compile("cs?[ni]")
CONSTANT = "Constant"
# SCIP's reader takes lines of a limited length.
_WORDS_A_LINE = 200
_HEADINGS = ("generals", "integers", "binaries", "binary", "bounds")
_MIRRORED = {"<=": ">=", ">=": "<=", "=": "="}


def prepare_lp(text: str, *, polynomial: bool = False) -> Prepared:
    origin = origin_of(text)
    checker = _LpChecker(polynomial, origin)
    passages = split_sections(text, origin)
    algebra = [passage for passage in passages if passage.keyword != "sos"]
    sections = split_words(algebra, odd_names(algebra, origin))
    if not polynomial:
        _fold_constant(sections)
    for section in sections:
        checker.add(section, first=section is sections[0])
    sets = [
        ordered
        for passage in passages
        if passage.keyword == "sos"
        for ordered in ordered_sets(passage, checker.index_of)
    ]
    sense = "Maximize" if sections[0].keyword == "maximize" else "Minimize"
    lines = [sense, f" obj: {checker.objective or f'0 {ONE}'}", "Subject To", *checker.rows]
    lines += ["Bounds", *checker.bounds]
    for keyword, names in checker.integers.items():
        lines += [keyword, *names] if names else []
    content = "\n".join([*lines, "End\n"]).encode()
    caveats = [PULP_CONSTANT] if origin == "PuLP" else []
    if unused := list(checker.unused):
        caveats.append(
            f"no constraint or bound has {', '.join(unused[:3])}{', ...' if unused[3:] else ''}, "
            "which a later section lists; check the spelling, and give any bounds under Bounds"
        )
    caveat = "; ".join(caveats)
    variables = list(checker.variables)
    return Prepared(
        content, variables, checker.row_names, checker.objective_name, caveat, sets, checker.tiny
    )


def _fold_constant(sections: list[Section]) -> None:
    """Gurobi's way to write the objective's constant: a term `7 Constant`, fixed at 1."""
    uses = [(s, i) for s in sections for i, word in enumerate(s.words) if word == CONSTANT]
    if len(uses) != 2:
        return
    (objective, term), (bounds, at) = uses
    is_term = objective is sections[0] and objective.keyword != "rows"
    is_linear = objective.kinds[term] == "v" and "[" not in objective.kinds[:term]
    is_fixed = bounds.keyword == "bounds" and bounds.words[at + 1 : at + 3] == ["=", "1"]
    if is_term and is_linear and is_fixed:
        objective.words[term] = bounds.words[at] = ""


def _halve(words: list[str], kinds: str) -> None:
    """Carry out each `[ ... ] / 2`, as MOSEK writes a row: SCIP takes it only in the objective."""
    for bracket in re.finditer(r"\[[^]]*\]/n", kinds):
        for at in range(*bracket.span()):
            if kinds[at] == "n" and kinds[at - 1] in "[s":
                words[at] = repr(float(words[at]) / 2)
            elif kinds[at] == "v" and kinds[at - 1] in "[s":
                words[at] = f"0.5 {words[at]}"
        words[bracket.end() - 2 : bracket.end()] = "", ""


class _LpChecker:
    def __init__(self, polynomial: bool, origin: str) -> None:
        self._origin = origin
        self._polynomial = polynomial
        self._section = Section("")
        self._kinds = ""
        self._at = 0
        self.variables: dict[str, str] = {}
        # Those that only a list of integers or an SOS constraint names.
        self.unused: list[str] = []
        self.objective = self.objective_name = ""
        self.row_names: list[str] = []
        self.rows: list[str] = []
        self.bounds: list[str] = []
        self.tiny = TinyTerms()
        self.integers: dict[str, list[str]] = {"general": [], "binary": []}

    def add(self, section: Section, first: bool) -> None:
        self._section, self._kinds, self._at = section, "".join(section.kinds), 0
        if section.keyword in OBJECTIVE_SECTIONS:
            if not first:
                raise ContentError("has a second objective section")
            self.objective_name = self._label()
            self.objective = self._expression()
        while self._at < len(self._kinds):
            if section.keyword == "rows":
                self._row()
            elif section.keyword == "bounds":
                self._bound()
            elif section.keyword in self.integers:
                self._integer()
            else:
                raise self._unexpected("a term or the next section")

    def _row(self) -> None:
        name = row_stand_in(len(self.row_names))
        self.row_names.append(self._label())
        left = self._left_side()
        body = self._expression()
        right = self._right_side()
        if not right and not (left and body):
            raise self._unexpected("a term, or a comparison with a number")
        if left and right and {left[0], right[0]} != {"<", ">"}:
            self._at -= 2
            raise self._unexpected("a range, as in 1 <= x + y <= 2")
        lines, at = self._section.lines, self._at
        if at < len(lines) and lines[at] == lines[at - 1] and self._kinds[at] != "L":
            raise self._unexpected("the end of the row (its right side is one number)")
        for suffix, side in (("_", left), ("", right)):
            if side:
                self.rows.append(f" {name}{suffix}: {body or f'0 {ONE}'} {side}")

    def _bound(self) -> None:
        left = self._left_side()
        if not self._kinds.startswith("v", self._at):
            raise self._unexpected("a variable")
        variable = self._variable(self._section.words[self._at])
        self._at += 1
        right = self._right_side()
        if not left and not right:
            if not self._kinds.startswith("f", self._at):
                raise self._unexpected("a comparison with a number, or 'free'")
            self._at += 1
            right = "free"
        self.bounds += [f" {variable} {side}" for side in (left, right) if side]

    def _integer(self) -> None:
        name = self._section.words[self._at]
        if self._kinds[self._at] != "v" or self._is_misspelt(name):
            raise self._unexpected("a variable of the model")
        self.integers[self._section.keyword].append(f" {variable_stand_in(self.index_of(name))}")
        self._at += 1

    def _is_misspelt(self, name: str) -> bool:
        """JuMP lists a binary that nothing uses. A misspelt name or heading looks the same."""
        if name in self.variables:
            return False
        twins = {name.lower(), name.upper(), name.capitalize()} & self.variables.keys()
        return bool(twins or get_close_matches(name.lower(), _HEADINGS, cutoff=0.85))

    def index_of(self, name: str) -> int:
        """Of a variable, which is declared here if it is new."""
        if name not in self.variables:
            self.unused.append(name)
            self.bounds.append(f" {self._variable(name)} >= 0")
        return int(self.variables[name][1:])

    def _label(self) -> str:
        if not self._kinds.startswith("L", self._at):
            return ""
        self._at += 1
        return self._section.words[self._at - 1]

    def _left_side(self) -> str:
        words = self._take(_LEFT_SIDE)
        return f"{_MIRRORED[words[-1]]} {''.join(words[:-1])}" if words else ""

    def _right_side(self) -> str:
        words = self._take(_RIGHT_SIDE)
        return f"{words[0]} {''.join(words[1:])}" if words else ""

    def _expression(self) -> str:
        start = self._at
        words = self._take(_POLYNOMIAL if self._polynomial else _QUADRATIC)
        kinds = f" {self._kinds[start : self._at]} "
        self._require_distinct_names(start)
        line_start = 0
        for i, word in enumerate(words):
            before, kind, after = kinds[i], kinds[i + 1], kinds[i + 2]
            if kind == "v":
                words[i] = self._variable(word)
            elif kind == "n" and math.isinf(float(word)):
                self._at = start + i
                raise self._unexpected("a finite number")
            elif kind == "n" and before not in "^/":
                words[i] = word if after == "v" else f"{word} {ONE}"
            elif kind == "n" and not self._polynomial:
                if float(word) != 2:
                    self._at = start + i
                    raise self._unexpected("2")
                words[i] = "2"
            elif kind == "s" and i - line_start > _WORDS_A_LINE:
                words[i], line_start = f"\n {word}", i
        self._hide_tiny_numbers(words, kinds[1:-1])
        if self._section.keyword == "rows":
            _halve(words, kinds[1:-1])
        return " ".join(words).replace("^ ", "^")

    def _hide_tiny_numbers(self, words: list[str], kinds: str) -> None:
        for term in re.finditer(r"(?<![/^])nv(\^n)?", kinds):
            at, end = term.span()
            if not is_tiny(number := float(words[at])):
                continue
            variable = words[at + 1]
            if self._polynomial:
                words[at] = f"1 {self.tiny.stand_in(ONE, number)}"
            else:
                words[at:end] = (
                    "1",
                    self.tiny.stand_in(variable, number),
                    *["*", variable][: end - at - 2],
                )

    def _require_distinct_names(self, start: int) -> None:
        """These writers merge like terms and move constants, so what looks like one is a name."""
        if self._origin not in ("Gurobi", "PuLP"):
            return
        section, seen = self._section, set()
        linear = self._kinds[start : self._at].partition("[")[0]
        for at, kind in enumerate(linear, start):
            word = section.words[at]
            is_bare = kind == "n" and linear[at - start + 1 : at - start + 2] != "v"
            if is_bare and section.keyword == "rows" and float(word):
                cause = f"{word} may be a name or a constant; rename it, or move it to the right"
            elif kind == "v" and word in seen:
                cause = f"{word} may stand for two variables; name them apart, or merge the terms"
            else:
                seen.add(word)
                continue
            raise ContentError(f"line {section.lines[at]}: {cause}")

    def _variable(self, name: str) -> str:
        if not name:
            return ONE
        return self.variables.setdefault(name, variable_stand_in(len(self.variables)))

    def _take(self, pattern: re.Pattern[str]) -> list[str]:
        start = self._at
        if match := pattern.match(self._kinds, start):
            self._at = match.end()
        return self._section.words[start : self._at]

    def _unexpected(self, expected: str) -> ContentError:
        section, at = self._section, self._at
        line = section.lines[min(at, len(section.lines) - 1)]
        found = repr(" ".join(section.words[at : at + 6])[:60]) if section.words[at:] else "nothing"
        hint = ""
        if section.words[at : at + 1] == [","]:
            hint = "; write numbers as 1234.5"
        elif self._kinds[at : at + 1] in ("*", "^") and not self._polynomial:
            hint = "; products and squares stand in brackets, as in [ x * y ]"
        if self._origin in KEEP_ANY_NAME and section.words[at : at + 1] != [","]:
            hint += f"; {self._origin} may have written a name that the format does not allow"
        return ContentError(f"line {line}: expected {expected}, but found {found}{hint}")
