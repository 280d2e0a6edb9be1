"""The words of a section of an LP or PIP file."""

from __future__ import annotations

import re
from collections.abc import Iterator, Set
from dataclasses import dataclass, field

from pyomo_bilincut.files.formats import ContentError
from pyomo_bilincut.files.lp.sections import Passage
from pyomo_bilincut.files.prepared import NUMBER, unsupported

# The minus sign and the dash that word processors put for a hyphen.
_MINUS = "\\-\u2212\u2013"
_INDEX = r"\[(?:[^\s\[\]]|\[[^\s\[\]]*\])*\]|\((?:[^\s()]|\([^\s()]*\))*\)"
# Typeset products and powers are left out, or x-squared would pass for a name.
_LETTER = rf"[^\s+{_MINUS}*^<>=:/\[\]()\u2264\u2265\u00b2\u00b3\u00b7\u00d7\u22c5]"
NAME_PART = rf"(?:{_LETTER}|{_INDEX})"
NAME = rf"(?:(?<!\S)=(?=[A-Za-z])(?!(?i:inf)))?(?![.,;0-9]){_LETTER}{NAME_PART}*"
LABEL = r"(?<!\S)(?P<L>\S+(?=:(?!\S))|(?:[^\s:\[]|\[[^\s\]]*\])+)\s*:"
WORD = re.compile(
    rf"{LABEL}|(?P<n>{NUMBER})|(?P<v>{NAME})|(?P<arrow><?->)|(?P<s>[+{_MINUS}])"
    r"|(?P<c>[<>]=?|=[<>=]?|[\u2264\u2265])|(?P<other>\S)"
)
_INFINITY = ("inf", "infinity")


@dataclass
class Section:
    """Each word has a kind: Label, number, infinity, variable, free, sign, comparison or itself."""

    keyword: str
    kinds: list[str] = field(default_factory=list)
    words: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)


def split_words(passages: list[Passage], odd_names: Set[str]) -> list[Section]:
    """Each of `odd_names` is one variable, though it holds an operator or starts with a digit."""
    sections = []
    called_infinity: set[str] = set()
    for passage in passages:
        sections.append(section := Section(passage.keyword))
        for number, line in passage.lines:
            _add_words(section, _words(line, odd_names), number, called_infinity)
    return sections


def _words(line: str, odd_names: Set[str]) -> Iterator[tuple[str, str]]:
    start = 0
    for chunk in re.finditer(r"(?<!\S)(\S+?)(?:\^2)?(?!\S|\s*:)", line) if odd_names else ():
        name = chunk[0] if chunk[0] in odd_names else chunk[1]
        if name in odd_names:
            yield from _plain_words(line[start : chunk.start()])
            yield "v", name
            start = chunk.start() + len(name)
    yield from _plain_words(line[start:])


def _plain_words(text: str) -> list[tuple[str, str]]:
    return [(str(match.lastgroup), match[str(match.lastgroup)]) for match in WORD.finditer(text)]


def _add_words(
    section: Section, found: Iterator[tuple[str, str]], number: int, called_infinity: set[str]
) -> None:
    kinds, words = section.kinds, section.words
    in_bounds = section.keyword == "bounds"
    for kind, word in found:
        if kind == "v" and word.lower() in _INFINITY:
            if in_bounds:
                is_side = kinds[-1:] == ["s"] or kinds[-2:] == ["v", "c"]
                kind = "i" if is_side or word not in called_infinity else "v"
            elif kinds[-1:] == ["c"] or kinds[-2:] == ["c", "s"]:
                kind = "i"
            else:
                called_infinity.add(word)
        elif kind == "v" and in_bounds and word.lower() == "free":
            kind = "f" if kinds[-1:] == ["v"] and kinds[-2:-1] != ["c"] else "v"
        elif kind == "v" and word in ("S1", "S2") and words[-1:] == ["="] and not in_bounds:
            raise ContentError(
                f"has an SOS constraint (line {number}) in the form of a row; write the file as MPS"
            )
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
