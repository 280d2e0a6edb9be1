"""The `Assumptions` of a block from a pickle of versions 1 to 3, which held a snapshot instead.

A snapshot has a part's weights or a spelling of it, and not its expression. So where the model
still says the same, given the old data, we take the model's expression. Elsewhere the block is
stale for good. Old objects are read by `vars`, as their classes may be gone or changed.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from types import SimpleNamespace
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core import Constraint, Objective, SOSConstraint
from pyomo.core.base.block import BlockData
from pyomo.core.base.param import ParamData
from pyomo.core.expr import replace_expressions
from pyomo.gdp import Disjunct, Disjunction
from pyomo.repn import generate_standard_repn

from pyomo_bilincut.modeling.assumptions import (
    Assumptions,
    content_of,
    label_of,
    operation_of,
)
from pyomo_bilincut.modeling.intake import components
from pyomo_bilincut.modeling.intake.folding import new_nodes

# Two ways to add up the same terms differ by no more than this share.
ROUNDING = 1e-13


def assumptions_from(snapshot: Any, owner: BlockData) -> Assumptions:
    old = _fields(snapshot, spellings=(), named=(), is_conditional=False)
    made = Assumptions("parts" in vars(old), old.is_conditional)
    if made.is_whole:
        placed = [(part, label_of(part, name)) for part, name, _ in old.parts]
        for (part, label), (*_, spelling) in zip(placed, old.parts, strict=True):
            _adopt(made, part, label, spelling)
        for variable, (level, *rest) in old.variables:
            lower, upper, is_real = rest or (0, 1, False)
            made.variables.append(
                (variable, (level, lower, upper, "real" if is_real else "integer"))
            )
    else:
        placed = _adopt_rows(made, old)
    made.place(owner, placed)
    # The snapshot has no places. A part that has left the model, or joined a Disjunct, gets none.
    for at, (part, label, home) in enumerate(made.places):
        is_outside = isinstance(home, BlockData) and home.model() is not owner.model()
        if is_outside or (part.ctype is Disjunct and not made.is_whole):
            made.places[at] = part, label, -1
    made.data = list({id(entry[0]): entry for entry in made.data}.values())
    return made


def _fields(old: Any, **defaults: Any) -> Any:
    return SimpleNamespace(**(defaults | vars(old)))


def _adopt_rows(made: Assumptions, old: Any) -> list[tuple[Any, str]]:
    """Returns the parts that must stay in force, with their labels."""
    read = _fields(old.extraction, factorisation=None)
    program = _fields(read.program)
    rows, keys = _fields(program.rows), [(id(variable),) for variable in read.variables]
    for variable, lower, upper, is_integer in zip(
        read.variables,
        program.lower.tolist(),
        program.upper.tolist(),
        program.integer,
        strict=False,
    ):
        made.variables.append((variable, (None, lower, upper, "integer" if is_integer else "real")))
    keys += [(-1,)] * (len(program.lower) - len(keys))  # Only spelt parts have auxiliary variables.
    keys += [tuple(sorted(keys[x] + keys[y])) for x, y in program.products.tolist()]

    placed = []
    for at, (row, name) in enumerate(zip(read.constraints, old.row_names, strict=False)):
        span = slice(*rows.starts[at : at + 2])
        terms = dict(zip(map(keys.__getitem__, rows.columns[span]), rows.values[span], strict=True))
        placed.append((row, label_of(row, name)))
        sides = {"lower": rows.lower[at], "upper": rows.upper[at]}
        _adopt_quadratic(made, *placed[-1], terms | sides, old.constants)
    owners = () if read.factorisation is None else vars(read.factorisation)["owners"]
    named = {id(node): spelling for node, spelling in old.named}
    for part, (name, spelling) in zip(owners, old.spellings, strict=True):
        placed.append((part, label_of(part, name)))
        _adopt(made, *placed[-1], spelling, named)
    if old.copies_objective and not any(read.objectives[0] is part for part in owners):
        terms = {key: cost for key, cost in zip(keys, program.cost, strict=True) if cost}
        objective, offset = read.objectives[0], {"offset": program.offset}
        _adopt_quadratic(made, objective, label_of(objective), terms | offset, old.constants)
    return placed


def _adopt_quadratic(made: Assumptions, part: Any, label: str, old: Any, constants: Any) -> None:
    content, nodes = None, []
    with suppress(Exception):  # Whatever is wrong with it now, it was not then.
        nodes = list(new_nodes(content_of(part), {}))
        numbers = {id(node): constants[node] for node in nodes if node in constants}
        with components.freed([node for node in nodes if getattr(node, "fixed", False)]):
            now = _weights(part, numbers)
        if now.keys() == old.keys() and all(
            math.isclose(now[key], old[key], rel_tol=ROUNDING) for key in old
        ):
            content = content_of(part)
    made.contents.append((part, label, content))
    for node in nodes:
        if node.is_named_expression_type():
            made.contents.append((node, label, (node.expr,)))
        elif node in constants or (isinstance(node, ParamData) and not node.is_constant()):
            made.data.append((node, label, constants.get(node)))


def _weights(part: Any, numbers: dict[int, Any]) -> dict[Any, float]:
    """Of its terms, by the `id` of their variables, with its sides or its offset to minimise."""

    def expanded(expression: Any) -> Any:
        return generate_standard_repn(replace_expressions(expression, numbers))

    is_row = part.ctype is Constraint
    lower, body, upper = part.to_bounded_expression() if is_row else (None, part.expr, None)
    found, sign = expanded(body), 1 if is_row else int(part.sense)
    factors = [*zip(found.linear_vars), *found.quadratic_vars]
    weights: dict[Any, float] = {"rest": 1.0} if found.nonlinear_expr is not None else {}
    for variables, weight in zip(
        factors, (*found.linear_coefs, *found.quadratic_coefs), strict=True
    ):
        key = tuple(sorted(map(id, variables)))
        weights[key] = weights.get(key, 0.0) + sign * weight
    weights = {key: weight for key, weight in weights.items() if weight}
    if not is_row:
        return weights | {"offset": sign * found.constant}
    for name, side, absent in (("lower", lower, -math.inf), ("upper", upper, math.inf)):
        weights[name] = absent if side is None else expanded(side).constant - found.constant
    return weights


def _adopt(
    made: Assumptions, part: Any, label: str, spelling: list[Any], named: Any = None
) -> None:
    """A spelling has the numbers of the data, so it gives those too.

    The spellings of the named expressions in the part follow its own, or else are in `named`.
    """
    content = None
    with suppress(LookupError, ValueError):  # A part has lost its expression, or has another.
        inside, now = [], list(content_of(part))
        if part.ctype not in (Disjunction, SOSConstraint):
            inside = list(_named_inside(part.expr))
            now = [item for each in (part, *inside) for item in _spelt(each)]
            spelling = spelling + [item for each in inside if named for item in named[id(each)]]
        pairs = [(old, new) for old, new in zip(spelling, now, strict=True) if old is not new]
        if all(type(old) in native_types and (_is_leaf(new) or old == new) for old, new in pairs):
            content = content_of(part)
            made.contents += [(node, label, (node.expr,)) for node in inside]
            made.data += [(new, label, old) for old, new in pairs if _is_leaf(new)]
    made.contents.append((part, label, content))


def _is_leaf(item: Any) -> bool:
    return type(item) not in native_types


def _named_inside(expression: Any) -> Iterator[Any]:
    """Each at every use of it, in the order of the old spellings."""
    seen, waiting = set(), [expression]
    while waiting:
        if type(node := waiting.pop()) in native_types or not node.is_expression_type():
            continue
        if node.is_named_expression_type():
            yield node
        if id(node) not in seen:
            seen.add(id(node))
            waiting += reversed(node.args)


def _spelt(part: Any) -> Iterator[Any]:
    yield int(part.sense) if getattr(part, "ctype", None) is Objective else 0
    waiting = [part.expr]
    while waiting:
        operation = operation_of(node := waiting.pop())
        yield from operation or [node]
        waiting += node.args if operation else ()
