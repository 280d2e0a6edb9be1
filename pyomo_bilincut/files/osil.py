"""The reader of OSiL files, the XML format of COIN-OR's Optimization Services."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import pairwise
from xml.etree.ElementTree import Element, ParseError, fromstring

from pyomo_bilincut.files.assembly import (
    OBJECTIVE,
    Assembly,
    Declaration,
    number_in,
    require_within_limit,
)
from pyomo_bilincut.files.formats import ContentError, unsupported
from pyomo_bilincut.files.operations import Token, from_prefix

_PARTS = {"variables", "objectives", "constraints", "linearConstraintCoefficients"}
_PARTS |= {"quadraticCoefficients", "nonlinearExpressions"}
_SEMI = {"D": "semi-continuous", "J": "semi-integer", "S": "string"}
_CONSTANTS = {"PI": math.pi, "E": math.e}
# By tag, the operation and the number of its operands, or None if it takes any number.
_OPERATIONS: dict[str, tuple[str, int | None]] = {
    **{tag: (tag, 0) for tag in ("number", "variable", "qpTerm", *_CONSTANTS)},
    **{tag: (tag, 1) for tag in ("abs", "square", "sqrt", "exp", "log10", "sin", "cos", "tan")},
    **{tag: (tag, None) for tag in ("sum", "product", "min", "max")},
    **{"nl": ("sum", 1), "negate": ("negation", 1), "squareRoot": ("sqrt", 1), "ln": ("log", 1)},
    **{"plus": ("sum", 2), "minus": ("difference", 2), "times": ("product", 2)},
    **{"divide": ("quotient", 2), "power": ("power", 2), "signpower": ("signed power", 2)},
    **{"log": ("log to a base", 2), "quadratic": ("sum", None)},
}


def read_osil(text: str) -> Assembly:
    data, parts = _instance_data(text), Assembly(keeps_order=True)
    for variable, name in _declared(data, "variables/var", "x"):
        if (domain := variable.get("type", "C").strip()) not in ("C", "I", "B"):
            raise unsupported(f"the {_SEMI.get(domain, repr(domain))} variable {name}")
        bounds = _number(variable, "lb", 0.0), _number(variable, "ub", math.inf)
        parts.variables.append(Declaration(name, *bounds, domain))
    for row, name in _declared(data, "constraints/con", "R"):
        parts.add_term(len(parts.rows), _number(row, "constant", 0.0))
        sides = _number(row, "lb", -math.inf), _number(row, "ub", math.inf)
        parts.rows.append(Declaration(name, *sides))
    size, height = len(parts.variables), len(parts.rows)
    for number, (goal, _) in enumerate(_declared(data, "objectives/obj", "")):
        if number:
            raise unsupported("multiple objectives")
        if (sense := goal.get("maxOrMin", "min").strip()) not in ("min", "max"):
            raise ContentError(f"<obj> has maxOrMin={sense!r}; expected min or max")
        parts.objective_name, parts.maximize = goal.get("name", "").strip(), sense == "max"
        parts.add_term(OBJECTIVE, _number(goal, "constant", 0.0))
        for cost in goal.iterfind("coef"):
            parts.add_term(OBJECTIVE, _number(cost, ""), _index(cost, "idx", size))
    for matrix in data.iterfind("linearConstraintCoefficients[value]"):
        _add_matrix(parts, matrix)
    for term in data.iterfind("quadraticCoefficients/*"):
        factors = _index(term, "idxOne", size), _index(term, "idxTwo", size)
        parts.add_term(_index(term, "idx", height, OBJECTIVE), _number(term, "coef", 1.0), *factors)
    for tree in data.iterfind("nonlinearExpressions/*"):
        if tree.tag != "nl":
            raise ContentError(f"<nonlinearExpressions> holds <{tree.tag}>; expected <nl>")
        node = from_prefix(parts.graph, _tokens(parts, tree))
        parts.add_expression(_index(tree, "idx", height, OBJECTIVE), node)
    return parts


def _instance_data(text: str) -> Element:
    if "<!ENTITY" in text:
        raise ContentError("defines XML entities, which could expand past the size limit")
    try:
        root = fromstring(text.lstrip())
    except ParseError as error:
        raise ContentError(f"is truncated, or not well-formed XML ({error})") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    if root.tag != "osil" or (data := root.find("instanceData")) is None:
        raise ContentError("is XML, but not OSiL: it has no <osil> with <instanceData>")
    for part in data:
        if part.tag not in _PARTS and len(part):
            kind = "SOS constraints" if part.tag == "specialOrderedSets" else "a part"
            raise unsupported(f"{kind} (<{part.tag}>)")
        if part.tag in _PARTS and data.find(part.tag) is not part:
            raise ContentError(f"has a second <{part.tag}>; merge them")
        for count in ("numberOfVariables", "numberOfConstraints", "numberOfQuadraticTerms"):
            if _number(part, count, len(part)) != len(part):
                raise ContentError(f"<{part.tag}> holds {len(part)} items, against its {count}")
    return data


def _declared(data: Element, path: str, prefix: str) -> Iterator[tuple[Element, str]]:
    """The elements, each with its name."""
    for number, element in enumerate(data.iterfind(path)):
        name = element.get("name", "").strip() or f"{prefix}{number}"
        if _number(element, "mult", 1) != 1:
            raise ContentError(f"<{element.tag}> {name} is repeated with mult=; list each copy")
        yield element, name


def _add_matrix(parts: Assembly, matrix: Element) -> None:
    """The linear terms, which are stored by rows if they have a <colIdx>, and else by columns."""
    by_rows = matrix.find("colIdx") is not None
    sizes = len(parts.rows), len(parts.variables)
    outer, inner = sizes if by_rows else sizes[::-1]
    tags = "start", "colIdx" if by_rows else "rowIdx", "value"
    starts, indices, values = (_array(matrix, tag) for tag in tags)
    is_whole = all(map(float.is_integer, starts + indices)) and len(starts) == outer + 1
    is_rising = is_whole and starts == sorted(starts) and starts[0] == 0
    if values and not (is_rising and starts[-1] == len(indices) == len(values)):
        raise ContentError("<start>, <{1}> and <value> do not fit together".format(*tags))
    for first, (start, end) in enumerate(pairwise(map(int, starts)) if values else ()):
        for second, value in zip(map(int, indices[start:end]), values[start:end], strict=True):
            if not 0 <= second < inner:
                raise ContentError(f"<{tags[1]}> holds {second}, not from 0 to {inner - 1}")
            row, column = (first, second) if by_rows else (second, first)
            parts.add_term(row, value, column)


def _array(matrix: Element, tag: str) -> list[float]:
    """Each <el> stands for `mult` numbers, which rise by `incr`."""
    numbers: list[float] = []
    for item in matrix.iterfind(f"{tag}/*"):
        first, count, step = _number(item, ""), _number(item, "mult", 1), _number(item, "incr", 0)
        require_within_limit(len(numbers) + abs(count), f"numbers in <{tag}>")
        numbers += (first + k * step for k in range(int(count)))
    return numbers


def _tokens(parts: Assembly, tree: Element) -> Iterator[Token]:
    graph, size = parts.graph, len(parts.variables)
    for element in tree.iter():
        if (tag := element.tag) not in _OPERATIONS:
            raise unsupported(f"the function <{tag}>")
        kind, count = _OPERATIONS[tag]
        if count not in (None, len(element)) or (kind in ("min", "max") and not len(element)):
            raise ContentError(f"<{tag}> has {len(element)} operands; expected {count or 'none'}")
        if len(element):
            yield kind, len(element)
        elif tag in ("variable", "qpTerm"):
            keys = ["idx"] if tag == "variable" else ["idxOne", "idxTwo"]
            yield from (("product", len(keys) + 1), graph.constant(_number(element, "coef", 1.0)))
            yield from (graph.variable(_index(element, key, size)) for key in keys)
        else:  # A number, or a sum or a product of nothing.
            empty = 1.0 if tag == "product" else 0.0
            yield graph.constant(_CONSTANTS.get(tag) or _number(element, "value", empty))


def _number(element: Element, key: str, default: float | None = None) -> float:
    """The value of an attribute, or with no key that of the element's text."""
    word = element.get(key) if key else element.text
    if (value := default if word is None else number_in(word.strip())) is None:
        raise ContentError(f"<{element.tag}> has {word!r} for {key or 'its text'}, not a number")
    return value


def _index(element: Element, key: str, size: int, least: int = 0) -> int:
    if not ((value := _number(element, key)).is_integer() and least <= value < size):
        raise ContentError(f"<{element.tag}> has {key}={value:g}, not from {least} to {size - 1}")
    return int(value)
