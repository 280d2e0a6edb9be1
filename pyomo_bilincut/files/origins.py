"""Which program wrote an LP or MPS file, by the comments at its top, and what that leaves open."""

from __future__ import annotations

import re

_MARKS = {
    "Gurobi": r"\\ LP format . for model browsing",
    "CPLEX": r"[\\*] ?ENCODING=",
    "SCIP": r"[\\*] SCIP STATISTICS",
    "Xpress": r"[\\*] ?FICO Xpress",
    "HiGHS": r"\\ File written by HiGHS",
    "Pyomo": r"\\\* Source Pyomo model",
    "PuLP": r"\\\* \S+ \*\\$|\* ?SENSE: ?M",
}
_TOP = re.compile(r"(?:\s*[\\*].*)*")

PULP_CONSTANT = "PuLP wrote it, and leaves out the objective's constant; add yours, if there is one"
CPLEX_SENSE = (
    "CPLEX wrote it, and in MPS it turns a maximisation into a minimisation by negating the "
    "objective, all but its constant, with no mark. It is read as a minimisation. If the model "
    "maximises, write it as .lp; if not, add the line OBJSENSE MIN before ROWS"
)


def top_comments(text: str) -> list[str]:
    top = _TOP.match(text)
    return [" ".join(line.split()) for line in top[0].split("\n")] if top else []


def origin_of(text: str) -> str:
    """The program's name, or nothing."""
    comments = top_comments(text)
    for program, mark in _MARKS.items():
        if any(re.match(mark, comment, re.I) for comment in comments):
            return program
    return ""
