"""The lines of an LP or PIP file, by section."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

from pyomo_bilincut.files.contents import require_decoded
from pyomo_bilincut.files.formats import ContentError
from pyomo_bilincut.files.prepared import unsupported

_KEYWORDS = {
    "minimize": r"minimi[sz]e|minimum|min",
    "maximize": r"maximi[sz]e|maximum|max",
    "rows": r"subject\s+to|such\s+that|s\.t\.|st\.?|lazy\s+constraints(?:\s+[123]\s*$)?"
    r"|(?:user|model)\s+cuts|delayed\s+rows",
    "general_constraint": r"general\s+constraints?|gencons",
    "bounds": r"bounds?",
    "binary": r"binary|binaries|bin",
    "general": r"generals?|gen|integers?",
    "semi_integer_variable": r"semi[-\s]integers?",
    "semi_continuous_variable": r"semi[-\s]continuous|semis?",
    "partial_integer_variable": r"partial\s+integers?",
    "sos": r"sos[12]?",
    "nonlinear_constraint": r"nonlinear\s+constraints?",
    "piecewise_linear_objective": r"pwlobj",
    "piecewise_linear_constraint": r"pwl",
    "scenario": r"scenario",
    "end": r"end",
}
KEYWORD = re.compile(
    r"\s*(?:" + "|".join(f"(?P<{k}>{v})" for k, v in _KEYWORDS.items()) + r")(?![^\s:])", re.I
)
OBJECTIVE_SECTIONS = ("minimize", "maximize")
INTEGER_SECTIONS = ("binary", "general")
_SUPPORTED = (*OBJECTIVE_SECTIONS, *INTEGER_SECTIONS, "rows", "bounds", "sos")
# These write a name as the user gave it, whatever the format allows.
KEEP_ANY_NAME = ("Gurobi", "SCIP", "HiGHS", "PuLP", "Pyomo")
# These do not indent the names of integer variables, and spell their headings in one way.
_FLUSH_LEFT = ("PuLP", "Xpress")
_THEIR_HEADINGS = ("Generals", "Binaries", "SOS", "End")
# A variable that could be spelt as a keyword.
_PLAIN_WORD = re.compile(r"(?<![A-Za-z_.])[A-Za-z]+[12]?(?![\w.(\[]|\s*:)")


@dataclass
class Passage:
    """A section's lines, each with its number, and without the heading."""

    keyword: str
    lines: list[tuple[int, str]] = field(default_factory=list)


def split_sections(text: str, origin: str) -> list[Passage]:
    text = re.sub(r"(?<!\S)\\.*" if origin in KEEP_ANY_NAME else r"\\.*", "", text)
    lines = text.split("\n")
    passages: list[Passage] = []
    seen: set[str] = set()
    margin = 0
    for number, line in enumerate(lines, start=1):
        if not line or line.isspace():
            continue
        match = KEYWORD.match(line)
        if not passages:
            margin = _indent(line)
            if not match or match.lastgroup not in (*OBJECTIVE_SECTIONS, "rows"):
                raise ContentError(
                    f"line {number}: expected Minimize or Maximize, not {line.strip()[:40]!r}; "
                    "a comment starts with a backslash"
                )
        elif match and not _is_heading(match, number, passages[-1], seen, origin, margin):
            match = None
        if match and match.lastgroup == "end":
            require_decoded("\n".join(lines[: number - 1]))
            _require_no_model([line[match.end() :], *lines[number:]], number)
            return passages
        if match:
            passages.append(Passage(str(match.lastgroup)))
            line = line[match.end() :].lstrip().removeprefix(":")
            if "multi-objective" in line.lower():
                raise unsupported("multiple objectives")
        if not line.strip():
            continue
        if passages[-1].keyword not in _SUPPORTED:
            part = passages[-1].keyword.replace("_", " ").replace("semi ", "semi-")
            raise unsupported(f"the {part} {line.split()[0].rstrip(':')} (line {number})")
        passages[-1].lines.append((number, line))
        seen.update(_PLAIN_WORD.findall(line))
    raise ContentError(
        "is truncated: its last line is not End" if passages else "is empty but for comments"
    )


def _is_heading(
    match: re.Match[str], number: int, current: Passage, seen: set[str], origin: str, margin: int
) -> bool:
    """Whether a keyword at the start of a line is one: rows and variables may be called so."""
    word, rest = match[0].strip(), match.string[match.end() :].strip()
    indented = _indent(match.string) > margin
    if origin and (indented or rest.startswith(":")) and len(word.split()) == 1:
        return False
    if current.keyword in OBJECTIVE_SECTIONS:
        if match.lastgroup == "rows":
            return word not in seen or not rest
        awaits_term = not current.lines or current.lines[-1][1].rstrip()[-1] in ":+-"
        if indented and awaits_term and match.lastgroup not in ("bounds", "end"):
            return False
    if re.match(r"[-+*^<>=:]|free\b", rest, re.I) or (indented and word in seen):
        return False
    if word not in seen or current.keyword not in INTEGER_SECTIONS:
        return True
    if origin and (origin not in _FLUSH_LEFT or word not in _THEIR_HEADINGS):
        return origin not in _FLUSH_LEFT
    if match.lastgroup == "end" or (current.lines and _indent(current.lines[-1][1]) > margin):
        return True
    raise ContentError(
        f"line {number}: {word} may be a variable or a heading; indent the variables, "
        "or rename this one"
    )


def _require_no_model(lines: list[str], first: int) -> None:
    """Solvers pass over what follows End. Notes may stand there, but not rows or sections."""
    for number, line in enumerate(lines, start=first):
        match = KEYWORD.match(line)
        if (match and not line[match.end() :].strip(" \t:")) or re.search("[<>]=|:.*=", line):
            raise ContentError(f"line {number}: a part of the model stands after End")


def _indent(line: str) -> int:
    return len(line) - len(line.lstrip())
