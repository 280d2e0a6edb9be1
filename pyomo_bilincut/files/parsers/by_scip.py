"""A script: read the checked model file `argv[1]` with SCIP, and write JSON to `argv[2]`.

It imports nothing of the package, so that it starts without Pyomo.
"""

from __future__ import annotations

import json
import math
import re
import sys
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pyomo_bilincut.files.listing import Kind, ListedRow, Listing

KINDS: dict[str, Kind] = {"BINARY": "binary", "INTEGER": "integer"}
# SCIP's readers drop coefficients below 1e-9 unless told otherwise. This is the least they allow.
SMALLEST_COEFFICIENT = 1e-20
NONLINEAR_ROW = re.compile(r"\[nonlinear\] <(\w+)>: (?:\S+ <= )?(\S+) (?:[<>=]=|\[free)")


def listing_of(model: Any, path: str) -> Listing:
    def side(value: float) -> float:
        return math.copysign(math.inf, value) if model.isInfinity(abs(value)) else value

    variables = model.getVars()
    places = {variable.name: place for place, variable in enumerate(variables)}
    # PySCIPOpt has no way to walk an expression, so take the text that SCIP prints for it.
    model.writeProblem(path + ".cip", verbose=False)
    with open(path + ".cip", encoding="utf-8") as printed:
        expressions = dict(NONLINEAR_ROW.findall(printed.read()))
    rows: list[ListedRow] = []
    for constraint in model.getConss():
        linear = []
        if constraint.isLinear():
            terms = zip(model.getConsVars(constraint), model.getConsVals(constraint), strict=True)
            linear = [(places[variable.name], value) for variable, value in terms]
        rows.append(
            {
                "name": constraint.name,
                "lower": side(model.getLhs(constraint)),
                "upper": side(model.getRhs(constraint)),
                "linear": linear,
                "quadratic": [],
                "nonlinear": "" if constraint.isLinear() else expressions[constraint.name],
            }
        )
    return {
        "variables": [
            {
                "name": variable.name,
                "lower": side(variable.getLbOriginal()),
                "upper": side(variable.getUbOriginal()),
                "kind": KINDS.get(variable.vtype(), "continuous"),
            }
            for variable in variables
        ],
        "rows": rows,
        "objective": {
            "name": "",
            "lower": 0.0,
            "upper": 0.0,
            "linear": [(places[v.name], v.getObj()) for v in variables if v.getObj()],
            "quadratic": [],
            "nonlinear": "",
        },
        "constant": model.getObjoffset(),
        "maximize": model.getObjectiveSense() == "maximize",
    }


def outcome(path: str) -> dict[str, Any]:
    try:
        import pyscipopt

        model = pyscipopt.Model()
    except Exception as error:
        return {"unavailable": str(error)}
    model.hideOutput()
    model.setParam("numerics/epsilon", SMALLEST_COEFFICIENT)
    try:
        model.readProblem(path)
    except Exception as error:
        return {"rejected": str(error)}
    for constraint in model.getConss():
        if not (constraint.isLinear() or constraint.isNonlinear()):
            return {"unsupported": f"a constraint of the kind {constraint.getConshdlrName()}"}
    return {"listing": listing_of(model, path)}


if __name__ == "__main__":
    with open(sys.argv[2], "w", encoding="ascii") as output:
        output.write(json.dumps(outcome(sys.argv[1])))
