"""The sections of an LP or PIP file."""

from __future__ import annotations

import re
from dataclasses import dataclass

from pyomo_bilincut.files.formats import ContentError, unsupported

_KEYWORDS = {
    "minimize": r"minimi[sz]e|minimum|min",
    "maximize": r"maximi[sz]e|maximum|max",
    "rows": r"subject +to|such +that|s\.t\.|st\.?|lazy +constraints(?: +[123] *$)?"
    r"|(?:user|model) +cuts|delayed +rows",
    "general_constraint": r"general +constraints?|gencons",
    "bounds": r"bounds?",
    "binary": r"binary|binaries|bin",
    "general": r"generals?|gen|integers?",
    "semi_integer_variable": r"semi(?:-| )integers?",
    "semi_continuous_variable": r"semi(?:-| )continuous|semis?",
    "partial_integer_variable": r"partial +integers?",
    "sos": r"sos[12]?",
    "nonlinear_constraint": r"nonlinear +constraints?",
    "piecewise_linear_objective": r"pwlobj",
    "piecewise_linear_constraint": r"pwl",
    "scenario": r"scenario",
    "end": r"end",
}
SPACE = r"[^\S\n]"
KEYWORD = "|".join(f"(?P<{kind}>{words})" for kind, words in _KEYWORDS.items()).replace(" ", SPACE)
OBJECTIVE_SECTIONS = ("minimize", "maximize")
INTEGER_SECTIONS = ("binary", "general")
_SUPPORTED = (*OBJECTIVE_SECTIONS, *INTEGER_SECTIONS, "rows", "bounds", "sos")
# These write a name as the user gave it, whatever the format allows.
KEEP_ANY_NAME = ("Gurobi", "SCIP", "HiGHS", "PuLP", "Pyomo")
# These do not indent the names of integer variables, and spell their headings in one way.
_FLUSH_LEFT = ("PuLP", "Xpress")
_THEIR_HEADINGS = ("Generals", "Binaries", "SOS", "End")
# A keyword that starts a line. Looking ahead for two letters passes over most lines quickly.
_HEADING = re.compile(rf"\n{SPACE}*(?=[a-z][a-z.])(?:{KEYWORD})(?![^\s:])", re.I | re.M)
# A variable that could be a keyword.
_PLAIN_WORD = re.compile(rf"[A-Za-z](?<![A-Za-z_.].)[A-Za-z]+[12]?(?![\w.(\[]|{SPACE}*:)")


@dataclass
class Section:
    keyword: str
    # The number of the line on which the text starts.
    line: int
    text: str = ""


def split_sections(text: str, origin: str) -> list[Section]:
    """The sections up to End, without their headings and the comments."""
    text = "\n" + re.sub(r"\\(?<!\S.).*" if origin in KEEP_ANY_NAME else r"\\.*", "", text) + "\n"
    if not (first := re.search(r"\S.*", text)):
        raise ContentError("is empty but for comments")
    at = text.rindex("\n", 0, first.start())
    margin, line = first.start() - at - 1, text.count("\n", 0, at + 1)
    heading = _HEADING.match(text, at)
    if not heading or heading.lastgroup not in (*OBJECTIVE_SECTIONS, "rows"):
        raise ContentError(
            f"line {line}: expected Minimize or Maximize, not {first[0].strip()[:40]!r}; "
            "a comment starts with a backslash"
        )
    sections, start = [Section(heading.lastgroup, line)], heading.end()
    seen: set[str] = set()
    at, previous = start, ""
    for heading in _HEADING.finditer(text, start):
        current, passed, at = sections[-1], text[at : heading.start()], heading.start()
        line += passed.count("\n")
        seen.update(_PLAIN_WORD.findall(passed))
        previous = passed.rstrip().rpartition("\n")[2] or previous
        if not _is_heading(heading, line + 1, current.keyword, previous, seen, origin, margin):
            continue
        current.text = text[start:at].lstrip(" \t").removeprefix(":")
        _require_supported(current)
        if heading.lastgroup == "end":
            _require_no_model(text[heading.end() :], line + 1)
            return sections
        start = at = heading.end()
        line, previous = line + 1, ""
        sections.append(Section(str(heading.lastgroup), line))
    raise ContentError("is truncated: its last line is not End")


def _is_heading(
    match: re.Match[str],
    line: int,
    section: str,
    previous: str,
    seen: set[str],
    origin: str,
    margin: int,
) -> bool:
    """Whether a keyword at the start of a line is a heading: rows and variables may be called so.

    `previous` is the section's last line so far, and `margin` the indent of the first heading.
    """
    text, word = match.string, match[0].strip()
    rest = text[match.end() : text.index("\n", match.end())].strip()
    indented = _indent(match[0][1:]) > margin
    if origin and (indented or rest.startswith(":")) and len(word.split()) == 1:
        return False
    if section in OBJECTIVE_SECTIONS:
        if match.lastgroup == "rows":
            return word not in seen or not rest
        if indented and previous[-1:] in ":+-" and match.lastgroup not in ("bounds", "end"):
            return False
    if re.match(r"[-+*^<>=:]|free\b", rest, re.I) or (indented and word in seen):
        return False
    if word not in seen or section not in INTEGER_SECTIONS:
        return True
    if origin and (origin not in _FLUSH_LEFT or word not in _THEIR_HEADINGS):
        return origin not in _FLUSH_LEFT
    if match.lastgroup == "end" or _indent(previous) > margin:
        return True
    raise ContentError(
        f"line {line}: {word} may be a variable or a heading; indent the variables, "
        "or rename this one"
    )


def _require_supported(section: Section) -> None:
    if "multi-objective" in section.text.partition("\n")[0].lower():
        raise unsupported("multiple objectives")
    if section.keyword not in _SUPPORTED and (first := re.search(r"[^\s:]+", section.text)):
        part = section.keyword.replace("_", " ").replace("semi ", "semi-")
        line = section.line + section.text.count("\n", 0, first.start())
        raise unsupported(f"the {part} {first[0]} (line {line})")


def _require_no_model(text: str, first_line: int) -> None:
    """Solvers pass over what follows End. Notes may stand there, but not rows or sections."""
    for number, line in enumerate(text.split("\n"), start=first_line):
        is_heading = re.fullmatch(KEYWORD, line.strip().rstrip(" \t:"), re.I)
        if is_heading or re.search("[<>]=|^[^:]*:.*=", line):
            raise ContentError(f"line {number}: a part of the model stands after End")


def _indent(line: str) -> int:
    return len(line) - len(line.lstrip())
