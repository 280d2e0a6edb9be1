"""From a quadratic Pyomo model to a listing that a writer can spell."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any

from pyomo.core import SOSConstraint, Var

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.files.building import plain_name
from pyomo_bilincut.files.formats import ContentError
from pyomo_bilincut.files.listing import ListedRow, Listing, OrderedSet, Variable
from pyomo_bilincut.modeling.intake.extraction import Extraction, extract
from pyomo_bilincut.modeling.intake.polynomials import read_box

_NO_LIMITS = (-math.inf, math.inf)


def flatten(model: Any) -> Listing:
    """Fixed variables and Params enter as their values."""
    extraction = extract(model, fixed_are_constants=True)
    _require_complete(extraction)
    program = extraction.program
    products = program.products.tolist()

    def row(name: str, columns: Ints, values: Floats, lower: float, upper: float) -> ListedRow:
        terms = list(zip(columns.tolist(), values.tolist(), strict=True))
        pairs = [(products[k - program.size], value) for k, value in terms if k >= program.size]
        return {
            "name": name,
            "lower": lower,
            "upper": upper,
            "linear": [term for term in terms if term[0] < program.size],
            "quadratic": [(i, j, value) for (i, j), value in pairs],
            "nonlinear": "",
        }

    used = {id(variable) for variable in extraction.variables}
    unused = [
        variable
        for variable in model.component_data_objects(Var, active=True)
        if id(variable) not in used and not variable.fixed
    ]
    variables = extraction.variables + unused
    sets = [(sos, list(sos.get_items())) for sos in extraction.other]
    fixed = {id(v): v for _, members in sets for v, _ in members if v.fixed and id(v) not in used}
    variables += fixed.values()
    places = {id(variable): place for place, variable in enumerate(variables)}
    if not variables:
        raise ContentError("the model has no variable to write")
    box = zip(variables, *(array.tolist() for array in read_box(variables)), strict=True)
    sign = -1.0 if extraction.maximize else 1.0
    costs = program.cost.nonzero()[0]
    name = "objective" if extraction.objective is None else plain_name(extraction.objective)
    return {
        "variables": [_variable(*item) for item in box],
        "rows": [
            row(plain_name(constraint), *program.rows[number])
            for number, constraint in enumerate(extraction.constraints)
        ],
        "objective": row(name, costs, sign * program.cost[costs], 0.0, 0.0),
        "constant": sign * float(program.offset),
        "maximize": extraction.maximize,
        "sets": [
            {
                "name": plain_name(sos),
                "level": sos.level,
                "members": [(places[id(v)], float(weight)) for v, weight in members],
            }
            for sos, members in sets
            if members
        ],
    }


def one_sided(row: ListedRow) -> list[ListedRow]:
    """A range as two rows, which every solver reads; any other row as it is."""
    if row["lower"] == row["upper"]:
        return [row]
    above, below = row.copy(), row.copy()
    above["upper"], below["lower"] = math.inf, -math.inf
    sides = [side for side in (above, below) if (side["lower"], side["upper"]) != _NO_LIMITS]
    if len(sides) == 2:
        above["name"] += "_lower"
        below["name"] += "_upper"
    return sides


def sense_and_side(row: ListedRow) -> tuple[str, float]:
    """Of a row that is not a range, or of a range's lower side."""
    if row["lower"] == row["upper"]:
        return "=", row["lower"]
    return ("<=", row["upper"]) if row["lower"] == -math.inf else (">=", row["lower"])


def fit_names(
    items: Iterable[Variable | ListedRow | OrderedSet], fitting: Callable[[str], str]
) -> list[tuple[str, str]]:
    """Make the names unique and fit for a format. Returns each change, as (old, new)."""
    items = list(items)
    kept = {item["name"] for item in items if fitting(item["name"]) == item["name"]}
    taken: set[str] = set()
    changes = []
    for number, item in enumerate(items):
        old = item["name"]
        new = fitting(old)
        while new in taken or (new != old and new in kept):
            new = f"{new}_{number}"
        taken.add(new)
        if new != old:
            changes.append((old, new))
            item["name"] = new
    return changes


def _variable(variable: Any, lower: float, upper: float, integer: bool) -> Variable:
    if variable.fixed:
        lower = upper = float(variable.value)
    listed: Variable = {
        "name": plain_name(variable),
        "lower": lower,
        "upper": upper,
        "kind": "continuous",
    }
    if integer:
        listed["kind"] = "binary" if (lower, upper) == (0, 1) else "integer"
    return listed


def _require_complete(extraction: Extraction) -> None:
    if len(extraction.objectives) > 1:
        raise ContentError("the model has several active objectives; deactivate all but one")
    lost_objective = [] if extraction.program.has_objective else extraction.objectives
    for component in (*extraction.nonlinear, *lost_objective):
        raise ContentError(f"{plain_name(component)} is not quadratic; write the model as .nl")
    other = [c for c in extraction.other if c.ctype is not SOSConstraint or c.level > 2]
    for component in (*other, *extraction.irregular):
        raise ContentError(
            f"the {component.ctype.__name__} {plain_name(component)} cannot be carried over; "
            "write it as ordinary rows first"
        )
