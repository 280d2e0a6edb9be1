"""The tokens of an LP or PIP file.

Solvers put spaces between all tokens, and some keep a name such as `buy-1`, `t/h` or `2x` as the
user gave it. People leave spaces out. So a chunk, the text between two spaces, may be one name or
several tokens. Each distinct chunk is looked at once, which makes a large file quick to read.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import Any

import numpy as np

from pyomo_bilincut.arrays import Ints
from pyomo_bilincut.files.assembly import NUMBER, SIGNED_NUMBER
from pyomo_bilincut.files.formats import ContentError
from pyomo_bilincut.files.lp.sections import INTEGER_SECTIONS, KEEP_ANY_NAME, SPACE, Section

# The minus sign and the dash that word processors put for a hyphen.
_MINUS = "\\-\u2212\u2013"
_INDEX = r"\[(?:[^\s\[\]]|\[[^\s\[\]]*\])*\]|\((?:[^\s()]|\([^\s()]*\))*\)"
# Typeset products and powers are left out, or x-squared would pass for a name.
_LETTER = rf"[^\s+{_MINUS}*^<>=:/\[\]()\u2264\u2265\u00b2\u00b3\u00b7\u00d7\u22c5]"
_NAME = rf"(?:^=(?=[A-Za-z])(?!(?i:inf)))?(?![.,;0-9]){_LETTER}+(?:(?:{_INDEX}){_LETTER}*)*"
_TOKEN = re.compile(
    rf"(?P<n>{NUMBER})|(?P<v>{_NAME})|(?P<a><?->)|(?P<s>[+{_MINUS}])"
    r"|(?P<c>[<>]=?|=[<>=]?|[\u2264\u2265])|(?P<mark>[\[\]*^/])|(?P<x>\S)"
)
# Nearly every chunk is one of these. The name of a group is the kinds of its tokens.
_SIMPLE = re.compile(rf"(?P<sn>[+-]{NUMBER})|(?P<n>{NUMBER})|(?P<v>{_NAME})|(?P<L>.+:)")
_LABEL = re.compile(rf"(?<!\S)(?=(\S+))(\S+(?=:(?!\S))|(?:[^\s:\[]|\[[^\s\]]*\])+){SPACE}*:")
_SIDE = SIGNED_NUMBER.pattern
_BOUND = re.compile(rf"\s*({_SIDE}\s+[<>]?=\s+)?(\S+)(\s+[<>]?=\s+{_SIDE}|\s+(?i:free))?\s*")
_NO_NAME = re.compile(rf"{_SIDE}|[-+*\[\]]|[<>]?=|")
_JOINED_NAMES = re.compile(rf"{_NAME}(?:[-/](?:{_LETTER}|{_INDEX})+)+")
# Over the kinds of a chunk's tokens.
_LINEAR = re.compile(r"s*(?:n\*?v|v|n)(?:s+(?:n\*?v|v|n))*s*")
_RESERVED = {"inf": "i", "infinity": "i", "free": "f"}
# Stands for the end of a line among the chunks. No text holds it.
_LINE_END = "\0"


@dataclass
class Tokens:
    """A section's tokens. Each has a letter in `kinds`, so that patterns can match the grammar.

    The letters stand for Label, number, infinity, variable, free, sign, comparison, arrow, and x
    for what is unknown. Brackets and `*^/` stand for themselves.
    """

    keyword: str
    kinds: str
    words: list[str]
    lines: Ints


def tokenize(sections: list[Section], origin: str) -> list[Tokens]:
    with_colon = _declared([section for section in sections if origin and ":" in section.text])
    chunks = [_chunks(section.text, with_colon) for section in sections]
    kinds_of, words_of = _lexicon(sections, chunks, origin)
    found, called_infinity = [], set[str]()
    for section, own in zip(sections, chunks, strict=True):
        kinds = "".join(map(kinds_of.__getitem__, own))
        words = list(chain.from_iterable(map(words_of.get, own, zip(own))))
        is_end = np.frombuffer(kinds.encode(), np.uint8) == ord("\n")
        lines = section.line + is_end.cumsum()[~is_end]
        found.append(Tokens(section.keyword, kinds.replace("\n", ""), words, lines))
        if any(map(section.text.lower().__contains__, _RESERVED)):
            _mark_reserved_words(found[-1], called_infinity)
    return found


def _lexicon(
    sections: list[Section], chunks: list[list[str]], origin: str
) -> tuple[dict[str, str], dict[str, list[str]]]:
    """By chunk, the kinds of its tokens, and their texts unless it is one simple token."""
    distinct = dict.fromkeys(chain.from_iterable(chunks))
    kinds_of: dict[str, Any] = {c: (m := _SIMPLE.fullmatch(c)) and m.lastgroup for c in distinct}
    words_of = {chunk: [chunk[0], chunk[1:]] for chunk, kinds in kinds_of.items() if kinds == "sn"}
    kinds_of[_LINE_END], words_of[_LINE_END] = "\n", []
    others = [chunk for chunk, kinds in kinds_of.items() if not kinds]
    for chunk in others:
        kinds_of[chunk], words_of[chunk] = _split(chunk)
    if compounds := [chunk for chunk in others if not _NO_NAME.fullmatch(chunk)]:
        variables = {chunk for chunk, kinds in kinds_of.items() if kinds == "v"}
        known = compounds, variables, _declared(sections)
        try:
            whole = _names_of_a_program(*known, origin) if origin else _names_of_a_person(*known)
        except _Ambiguous as error:
            chunk, message = error.args
            section, own = next(p for p in zip(sections, chunks, strict=True) if chunk in p[1])
            line = section.line + own[: own.index(chunk)].count(_LINE_END)
            raise ContentError(f"line {line}: {message}") from None
        for name in sorted(whole, key=len):  # A name that ends in ^2 comes after its stem.
            kinds_of |= {name: "v", f"{name}^2": "v^n"}
            words_of |= {name: [name], f"{name}^2": [name, "^", "2"]}
    return kinds_of, words_of


def _chunks(text: str, names: set[str]) -> list[str]:
    """The chunks, with each label as one that ends with its colon. The `names` hold no label."""
    if re.search(r":(?:\S|(?<=\s:))", text):
        text = _LABEL.sub(
            lambda at: at[0] if at[1].removesuffix("^2") in names else f"{at[2]}: ", text
        )
    return text.replace("\n", f" {_LINE_END} ").split()


def _split(chunk: str) -> tuple[str, list[str]]:
    """The kinds of a chunk's tokens, and their texts."""
    tokens = list(_TOKEN.finditer(chunk))
    kinds = "".join(token["mark"] or str(token.lastgroup) for token in tokens)
    return kinds, [token[0] for token in tokens]


def _mark_reserved_words(tokens: Tokens, called_infinity: set[str]) -> None:
    """Give `inf` and `free` their own kinds, where they are not variables of these names."""
    kinds = list(tokens.kinds)
    for at in [at for at, word in enumerate(tokens.words) if word.lower() in _RESERVED]:
        word, before = tokens.words[at], "".join(kinds[max(at - 2, 0) : at])
        kind = _RESERVED[word.lower()]
        if tokens.keyword != "bounds":
            is_reserved = kind == "i" and before.endswith(("c", "cs"))
            called_infinity.update([] if is_reserved else [word])
        elif kind == "i":
            is_reserved = before.endswith(("s", "vc")) or word not in called_infinity
        else:
            is_reserved = before.endswith("v") and before != "cv"
        kinds[at] = kind if is_reserved else "v"
    tokens.kinds = "".join(kinds)


class _Ambiguous(Exception):
    """A chunk that can be read in two ways, and the message for it."""

    def __init__(self, chunk: str, part: str, reading: str, place: str) -> None:
        message = f"{part} may be a name or {reading}; rename it, or put spaces {place}"
        super().__init__(chunk, message)


def _declared(sections: list[Section]) -> set[str]:
    """The chunks that stand where only a variable can."""
    declared: set[str] = set()
    for section in sections:
        if section.keyword in INTEGER_SECTIONS:
            declared.update(section.text.split())
        elif section.keyword == "bounds":
            bounds = filter(None, map(_BOUND.fullmatch, section.text.split("\n")))
            declared.update(bound[2] for bound in bounds if bound[1] or bound[3])
    return declared


def _pieces(chunk: str) -> list[re.Match[str]]:
    return [token for token in _TOKEN.finditer(chunk) if token["v"]]


def _names_of_a_program(
    compounds: list[str], variables: set[str], declared: set[str], origin: str
) -> set[str]:
    """The chunks that are one name: all but those made of variables, as in a row added by hand."""
    names = declared.intersection(compounds)
    bases = {chunk: chunk.removesuffix("^2") for chunk in compounds if chunk not in names}
    variables |= {base for base in bases.values() if re.fullmatch(_NAME, base)}
    for chunk, base in bases.items():
        if base in names or base in variables or _NO_NAME.fullmatch(base):
            continue
        if not (pieces := {piece[0] for piece in _pieces(base)}):
            names.update([base] if base.startswith("(") else [])
        elif _LINEAR.fullmatch(_split(base)[0]):
            if origin in KEEP_ANY_NAME and pieces & variables:
                raise _Ambiguous(chunk, base, "an expression", "between its parts")
            names.update([base] if origin in KEEP_ANY_NAME else [])
        elif not pieces <= variables and not re.search(r"[*^]|[<>]=|^\[|^[^\[]*\]", base):
            names.add(base)
    return names


def _names_of_a_person(compounds: list[str], variables: set[str], declared: set[str]) -> set[str]:
    """The chunks that are one name: only those whose parts stand nowhere else."""
    joined: dict[str, set[str]] = {}
    # By chunk, each part of it that has a hyphen, and the names on either side.
    hyphens: dict[str, list[tuple[str, set[str]]]] = {chunk: [] for chunk in compounds}
    for chunk in compounds:
        pieces = _pieces(chunk)
        if _JOINED_NAMES.fullmatch(chunk):
            joined[chunk] = {piece[0] for piece in pieces}
            continue
        for left, right in pairwise(pieces):
            if chunk[left.end() : right.start()] == "-":
                hyphens[chunk].append((f"{left[0]}-{right[0]}", {left[0], right[0]}))
        variables |= {piece[0] for piece in pieces}.difference(*(h for _, h in hyphens[chunk]))
    names = set()
    for chunk, parts in joined.items():
        is_unit = not re.search(r"-|/[0-9.]", chunk)
        if not parts & variables and (chunk in declared or is_unit):
            names.add(chunk)
        elif "-" in chunk:
            # In y-2x the x may well be new; it is the y that tells.
            hyphens[chunk].append((chunk, {p for p in chunk.split("-") if re.fullmatch(_NAME, p)}))
    for chunk, doubts in hyphens.items():
        for part, halves in doubts:
            if not halves <= variables:
                raise _Ambiguous(chunk, part, "a difference", "around the minus")
    return names
