"""A script: read the checked LP or MPS file `argv[1]` with Gurobi, and write JSON to `argv[2]`.

It imports nothing of the package, so that it starts without Pyomo. Reading has no licence limit.
"""

from __future__ import annotations

import json
import math
import sys
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pyomo_bilincut.files.listing import Kind, ListedRow, Listing

KINDS: dict[str, Kind] = {"C": "continuous", "I": "integer", "B": "binary"}
# Gurobi treats a bound or a side from here on as absent.
INFINITY = 1e20


def side(value: float) -> float:
    return math.copysign(math.inf, value) if abs(value) >= INFINITY else value


def row_of(name: str, expression: Any, sense: str = "=", rhs: float = 0.0) -> ListedRow:
    quadratic = []
    if hasattr(expression, "getLinExpr"):
        quadratic = [(x.index, y.index, value) for value, x, y in expression.quadTerms()]
        expression = expression.getLinExpr()
    return {
        "name": name,
        "lower": -math.inf if sense == "<" else side(rhs),
        "upper": math.inf if sense == ">" else side(rhs),
        "linear": [(x.index, value) for value, x in expression.linTerms()],
        "quadratic": quadratic,
        "nonlinear": "",
    }


def listing_of(model: Any) -> Listing:
    rows = [row_of(c.ConstrName, model.getRow(c), c.Sense, c.RHS) for c in model.getConstrs()]
    rows += [row_of(c.QCName, model.getQCRow(c), c.QCSense, c.QCRHS) for c in model.getQConstrs()]
    return {
        "variables": [
            {"name": v.VarName, "lower": side(v.LB), "upper": side(v.UB), "kind": KINDS[v.VType]}
            for v in model.getVars()
        ],
        "rows": rows,
        "objective": row_of("", model.getObjective()),
        "constant": model.ObjCon,
        "maximize": model.ModelSense < 0,
    }


def outcome(path: str) -> dict[str, Any]:
    try:
        import gurobipy

        environment = gurobipy.Env()
    except Exception as error:
        return {"unavailable": str(error)}
    try:
        return {"listing": listing_of(gurobipy.read(path, environment))}
    except gurobipy.GurobiError as error:
        return {"rejected": str(error)}


if __name__ == "__main__":
    with open(sys.argv[2], "w", encoding="ascii") as output:
        output.write(json.dumps(outcome(sys.argv[1])))
