"""Tell a name such as `buy-1`, `t/h` or `2x` from the expression that it looks like.

Solvers put spaces between all the words of an LP file, and some keep whatever name the user gave.
People leave spaces out. So a chunk, the text between two spaces, may be one name or several words.
"""

from __future__ import annotations

import re
from itertools import pairwise

from pyomo_bilincut.files.formats import ContentError
from pyomo_bilincut.files.lp.sections import INTEGER_SECTIONS, KEEP_ANY_NAME, Passage
from pyomo_bilincut.files.lp.words import LABEL, NAME, NAME_PART, WORD
from pyomo_bilincut.files.prepared import NUMBER

_SIDE = rf"[+-]?(?:{NUMBER}|(?i:inf|infinity))"
_BOUND = re.compile(rf"\s*({_SIDE}\s+[<>]?=\s+)?(\S+)(\s+[<>]?=\s+{_SIDE}|\s+(?i:free))?\s*")
_LABEL = re.compile(LABEL)
_NAME = re.compile(NAME)
_NO_NAME = re.compile(rf"{_SIDE}|[-+*\[\]]|[<>]?=")
_JOINED_NAMES = re.compile(rf"{NAME}(?:[-/]{NAME_PART}+)+")
# Over the kinds of a chunk's words.
_LINEAR = re.compile(r"s*(?:n\*?v|v|n)(?:s+(?:n\*?v|v|n))*s*")


def odd_names(passages: list[Passage], origin: str) -> set[str]:
    """The chunks that are one name each, though the format would split them."""
    first_lines: dict[str, int] = {}
    declared: set[str] = set()
    for passage in passages:
        for number, line in passage.lines:
            if passage.keyword in INTEGER_SECTIONS:
                declared.update(line.split())
            elif passage.keyword == "bounds":
                bound = _BOUND.fullmatch(line)
                declared.update([bound[2]] if bound and (bound[1] or bound[3]) else [])
            for chunk in (_LABEL.sub(" ", line) if ":" in line else line).split():
                first_lines.setdefault(chunk, number)
    if origin:
        return _of_a_program(first_lines, declared, origin)
    return _of_a_person(first_lines, declared)


def _of_a_program(first_lines: dict[str, int], declared: set[str], origin: str) -> set[str]:
    """A chunk is a name, unless it is made of variables: someone may have added a row."""
    names = {chunk for chunk in declared if _is_odd(chunk)}
    chunks: dict[str, int] = {}
    for chunk, number in first_lines.items():
        chunks.setdefault(chunk if chunk in names else chunk.removesuffix("^2"), number)
    variables = set(filter(_NAME.fullmatch, chunks))
    for chunk, number in chunks.items():
        if chunk in names or not _is_odd(chunk):
            continue
        words = list(WORD.finditer(chunk))
        kinds = "".join(word[0] if word["other"] else str(word.lastgroup)[0] for word in words)
        pieces = {word[0] for word in words if word["v"]}
        if not pieces:
            names.update([chunk] if chunk.startswith("(") else [])
        elif _LINEAR.fullmatch(kinds):
            if origin not in KEEP_ANY_NAME:
                continue
            if pieces & variables:
                raise _ambiguous(number, chunk, "an expression", "between its parts")
            names.add(chunk)
        elif not pieces <= variables and not re.search(r"[*^]|[<>]=|^\[|^[^\[]*\]", chunk):
            names.add(chunk)
    return names


def _of_a_person(first_lines: dict[str, int], declared: set[str]) -> set[str]:
    """A chunk is an expression, unless its parts stand nowhere else."""
    variables: set[str] = set()
    joined: dict[str, set[str]] = {}
    hyphens: list[tuple[int, str, set[str]]] = []
    for chunk, number in first_lines.items():
        words = [word for word in WORD.finditer(chunk) if word["v"]]
        if _JOINED_NAMES.fullmatch(chunk):
            joined[chunk] = {word[0] for word in words}
            continue
        halves: set[str] = set()
        for left, right in pairwise(words):
            if chunk[left.end() : right.start()] == "-":
                hyphens.append((number, f"{left[0]}-{right[0]}", {left[0], right[0]}))
                halves |= {left[0], right[0]}
        variables |= {word[0] for word in words} - halves
    names = set()
    for chunk, pieces in joined.items():
        is_unit = not re.search(r"-|/[0-9.]", chunk)
        if not pieces & variables and (chunk in declared or is_unit):
            names.add(chunk)
        elif "-" in chunk:
            # In y-2x the x may well be new; it is the y that tells.
            halves = {part for part in chunk.split("-") if _NAME.fullmatch(part)}
            hyphens.append((first_lines[chunk], chunk, halves))
    for number, chunk, halves in sorted(hyphens, key=lambda hyphen: hyphen[0]):
        if not halves <= variables:
            raise _ambiguous(number, chunk, "a difference", "around the minus")
    return names


def _is_odd(chunk: str) -> bool:
    is_plain = _NAME.fullmatch(chunk) or _NO_NAME.fullmatch(chunk)
    return bool(chunk) and not is_plain


def _ambiguous(number: int, chunk: str, reading: str, place: str) -> ContentError:
    return ContentError(
        f"line {number}: {chunk} may be a name or {reading}; rename it, or put spaces {place}"
    )
