"""The words of an LP or PIP file, by section."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

from pyomo_bilincut.files.contents import require_decoded
from pyomo_bilincut.files.formats import ContentError
from pyomo_bilincut.files.prepared import NUMBER, unsupported

_KEYWORDS = {
    "minimize": r"minimi[sz]e|minimum|min",
    "maximize": r"maximi[sz]e|maximum|max",
    "rows": r"subject\s+to|such\s+that|s\.t\.|st\.?|lazy\s+constraints|user\s+cuts",
    "general_constraint": r"general\s+constraints?|gencons",
    "bounds": r"bounds?",
    "binary": r"binary|binaries|bin",
    "general": r"generals?|gen|integers?",
    "semi_continuous_variable": r"semi-continuous|semis?",
    "semi_integer_variable": r"semi-integers?",
    "SOS_constraint": r"sos[12]?",
    "piecewise_linear_objective": r"pwlobj",
    "scenario": r"scenario",
    "end": r"end",
}
KEYWORD = re.compile(
    r"\s*(?:" + "|".join(f"(?P<{k}>{v})" for k, v in _KEYWORDS.items()) + r")(?![^\s:])", re.I
)
_OBJECTIVE = ("minimize", "maximize")
_SUPPORTED = (*_OBJECTIVE, "rows", "bounds", "binary", "general", "end")

# The minus sign and the dash that word processors put for a hyphen.
_MINUS = "\\-\u2212\u2013"
_INDEX = r"\[(?:[^\s\[\]]|\[[^\s\[\]]*\])*\]|\((?:[^\s()]|\([^\s()]*\))*\)"
# Typeset products and powers are left out, or x-squared would pass for a name.
_LETTER = rf"[^\s+{_MINUS}*^<>=:/\[\]()\u2264\u2265\u00b2\u00b3\u00b7\u00d7\u22c5]"
_WORD = re.compile(
    r"(?<!\S)(?P<L>(?:[^\s:\[]|\[[^\s\]]*\])+)\s*:"
    rf"|(?P<n>{NUMBER})"
    rf"|(?P<v>(?:(?<!\S)=(?=[A-Za-z])(?!(?i:inf)))?(?![.,;]){_LETTER}(?:{_LETTER}|{_INDEX})*)"
    r"|(?P<arrow><?->)"
    rf"|(?P<s>[+{_MINUS}])"
    r"|(?P<c>[<>]=?|=[<>=]?|[\u2264\u2265])"
    r"|(?P<other>\S)"
)


@dataclass
class Section:
    """Each word has a kind: Label, number, infinity, variable, free, sign, comparison or itself."""

    keyword: str
    kinds: list[str] = field(default_factory=list)
    words: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)


def split_sections(text: str) -> list[Section]:
    text = re.sub(r"\\.*", "", text)
    require_decoded(text)
    sections: list[Section] = []
    names: set[str] = set()
    hyphens: list[tuple[int, str, str]] = []
    for number, line in enumerate(text.split("\n"), start=1):
        if not line or line.isspace():
            continue
        current = sections[-1].keyword if sections else None
        if current == "end":
            raise ContentError(f"line {number}: there is text after End")
        match = KEYWORD.match(line)
        if match and _opens_section(match, current, names):
            sections.append(Section(str(match.lastgroup)))
            line = line[match.end() :].lstrip().removeprefix(":")
            if "multi-objective" in line.lower():
                raise unsupported("multiple objectives")
        elif current is None:
            raise ContentError(
                f"line {number}: expected Minimize or Maximize, not {line.strip()[:40]!r}; "
                "a comment starts with a backslash"
            )
        if line and sections[-1].keyword not in _SUPPORTED:
            part = sections[-1].keyword.replace("_", " ").replace("semi ", "semi-")
            raise unsupported(f"the {part} {line.split()[0].rstrip(':')} (line {number})")
        _add_words(sections[-1], line, number, names, hyphens)
    if not sections:
        raise ContentError("is empty but for comments")
    if sections[-1].keyword != "end":
        raise ContentError("is truncated: its last line is not End")
    for number, left, right in hyphens:
        if not {left, right} <= names:
            raise ContentError(
                f"line {number}: {left}-{right} may be a name or a difference; "
                "rename it, or put spaces around the minus"
            )
    return sections


def _opens_section(match: re.Match[str], current: str | None, names: set[str]) -> bool:
    """Whether a keyword at the start of a line is one: rows and variables may be called so."""
    if current is None:
        return match.lastgroup in (*_OBJECTIVE, "rows")
    rest = match.string[match.end() :].strip()
    if match.lastgroup == "rows" and current in _OBJECTIVE:
        return match[0].strip() not in names or not rest
    if match.string[0].isspace() and match[0].strip() in names:
        return False
    return not re.match(r"[-+*^<>=:]|free\b", rest, re.I)


def _add_words(
    section: Section, line: str, number: int, names: set[str], hyphens: list[tuple[int, str, str]]
) -> None:
    kinds, words = section.kinds, section.words
    previous_end = -2
    for match in _WORD.finditer(line):
        kind = str(match.lastgroup)
        word = match[kind]
        if kind == "v":
            lowered = word.lower()
            in_bounds = section.keyword == "bounds"
            if lowered in ("inf", "infinity") and (
                in_bounds or kinds[-1:] == ["c"] or kinds[-2:] == ["c", "s"]
            ):
                kind = "i"
            elif lowered == "free" and in_bounds and kinds[-1:] == ["v"]:
                kind = "f"
            else:
                # Gurobi reads New-York as a name, other solvers as a difference.
                start, end = match.span()
                if start == previous_end + 1 and line[previous_end] == "-":
                    hyphens.append((number, words[-2], word))
                elif not re.match(r"-[^\W\d]", line[end : end + 2]):
                    names.add(word)
                previous_end = end
        elif kind == "s":
            word = "+" if word == "+" else "-"
            if kinds[-1:] == ["s"]:
                words[-1] = "+" if words[-1] == word else "-"
                continue
        elif kind == "c":
            word = "<=" if {*word} & {*"<\u2264"} else ">=" if {*word} & {*">\u2265"} else "="
        elif kind == "arrow":
            label = words[-4] if kinds[-4:-3] == ["L"] else "without a name"
            raise unsupported(f"the indicator constraint {label} (line {number})")
        elif kind == "other":
            if word == "*" and kinds[-1:] == ["n"] and kinds[-2:-1] != ["^"]:
                continue
            kind = word if word in "[]*^/" else "?"
        kinds.append(kind)
        words.append(word)
        section.lines.append(number)
