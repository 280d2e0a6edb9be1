"""Check an OSiL file for parts that SCIP's reader would pass over in silence."""

from __future__ import annotations

import re
from collections.abc import Callable
from xml.etree import ElementTree

from pyomo_bilincut.files.contents import decode, require_decoded
from pyomo_bilincut.files.formats import ContentError
from pyomo_bilincut.files.parsers.by_scip import SMALLEST_COEFFICIENT
from pyomo_bilincut.files.prepared import (
    NUMBER,
    Prepared,
    row_stand_in,
    unsupported,
    variable_stand_in,
)

_PARTS = (
    "variables",
    "objectives",
    "constraints",
    "linearConstraintCoefficients",
    "quadraticCoefficients",
    "nonlinearExpressions",
)
_SEMI = {"D": "semi-continuous", "J": "semi-integer", "S": "string"}
# SCIP reads the first so many operands of these, and no more.
_OPERANDS = {
    **dict.fromkeys(("number", "variable", "PI", "E"), 0),
    **dict.fromkeys(("nl", "negate", "abs", "square", "sqrt", "squareRoot", "exp", "ln"), 1),
    **dict.fromkeys(("log10", "sin", "cos", "erf"), 1),
    **dict.fromkeys(("plus", "minus", "times", "divide", "power", "signpower", "log"), 2),
}
_VALUE = re.compile(rf"[+-]?(?:{NUMBER}|INF)")


def prepare_osil(content: bytes) -> Prepared:
    root = _parse(content)
    data = root.find("instanceData")
    if root.tag != "osil" or data is None:
        raise ContentError("is XML, but not OSiL: it has no <osil> with <instanceData>")
    for part in data:
        if part.tag not in _PARTS and len(part):
            kind = "SOS constraints" if part.tag == "specialOrderedSets" else "a part"
            raise unsupported(f"{kind} (<{part.tag}>)")
        if part.tag in _PARTS and len(data.findall(part.tag)) > 1:
            raise ContentError(f"has a second <{part.tag}>; merge them")
    _sum_expressions(data)
    for variable in data.iterfind("variables/var"):
        if kind := _SEMI.get(variable.get("type", ""), ""):
            raise unsupported(f"the {kind} variable {variable.get('name', 'without a name')}")
    objectives = data.findall("objectives/obj")
    if len(objectives) > 1:
        raise unsupported("multiple objectives")
    for goal in objectives:
        _sum_costs(goal)
    variables = _rename(data.findall("variables/var"), variable_stand_in, "x")
    rows = _rename(data.findall("constraints/con"), row_stand_in, "R")
    objective = objectives[0].attrib.pop("name", "") if objectives else ""
    root[:] = [data]
    root.attrib.clear()
    return Prepared(ElementTree.tostring(root), variables, rows, objective)


def _parse(content: bytes) -> ElementTree.Element:
    text = decode(content)
    if "<!ENTITY" in text:
        raise ContentError("defines XML entities, which could expand past the size limit")
    text = re.sub(r"<!--.*?-->", lambda found: "\n" * found[0].count("\n"), text, flags=re.S)
    require_decoded(text)
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise ContentError(f"is truncated, or not well-formed XML ({error})") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
        element.text, element.tail = (element.text or "").strip(), None
        element.attrib = {key: value.strip() for key, value in element.items()}
        values = [element.get(key) for key in ("lb", "ub", "constant", "coef", "value")]
        for value in (*values, element.text if element.tag in ("el", "coef") else None):
            if value is not None and not _VALUE.fullmatch(value):
                raise ContentError(f"<{element.tag}> holds {value!r}, which is not a number")
        for value in (element.get("coef"), element.text if element.tag in ("el", "coef") else None):
            if value and 0 < abs(float(value)) <= SMALLEST_COEFFICIENT:
                raise ContentError(
                    f"<{element.tag}> holds the coefficient {value}, which SCIP's reader takes for "
                    "0; write 0, or write the file as NL"
                )
    return root


def _sum_costs(objective: ElementTree.Element) -> None:
    """Leave one <coef> a variable, the sum of all: SCIP would keep only the last."""
    first: dict[str, ElementTree.Element] = {}
    for cost in objective.iterfind("coef"):
        kept = first.setdefault(cost.get("idx", ""), cost)
        if kept is not cost:
            kept.text = repr(float(kept.text or 0) + float(cost.text or 0))
    objective[:] = list(first.values())
    objective.set("numberOfObjCoef", str(len(first)))


def _sum_expressions(data: ElementTree.Element) -> None:
    """Leave one <nl> a row, the sum of all: SCIP would keep only the last."""
    for part in data.iterfind("nonlinearExpressions"):
        for node in part.iter():
            if len(node) != _OPERANDS.get(node.tag, len(node)):
                raise ContentError(
                    f"<{node.tag}> has {len(node)} operands; expected {_OPERANDS[node.tag]}"
                )
        terms: dict[int, list[ElementTree.Element]] = {}
        for expression in part:
            row = expression.get("idx", "")
            if expression.tag != "nl" or not re.fullmatch("[+-]?[0-9]{1,18}", row):
                raise ContentError("<nonlinearExpressions> holds more than <nl> with a row's idx")
            terms.setdefault(int(row), []).extend(expression)
        part.clear()
        part.set("numberOfNonlinearExpressions", str(len(terms)))
        for index, summands in terms.items():
            expression = ElementTree.SubElement(part, "nl", idx=str(index))
            ElementTree.SubElement(expression, "sum").extend(summands)


def _rename(
    elements: list[ElementTree.Element], stand_in: Callable[[int], str], prefix: str
) -> list[str]:
    names = []
    for number, element in enumerate(elements):
        names.append(element.get("name") or f"{prefix}{number}")
        if element.get("mult", "1") != "1":
            raise ContentError(f"{names[-1]} is repeated with mult=; list each copy instead")
        element.set("name", stand_in(number))
    return names
