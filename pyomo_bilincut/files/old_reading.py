"""A PIP or OSiL file as the release that wrote checkpoints of version 1 read it.

That release had SCIP parse the file, and took each nonlinear row from SCIP's print of it. The order
of terms and the 15 digits of that print are in the checkpoint's hash.
"""

from __future__ import annotations

import re
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pyscipopt
from pyomo.core import Constraint, Objective, Var, cos, exp, log, quicksum, sin
from pyomo.core.expr import SumExpression

from pyomo_bilincut.files.contents import decode, load
from pyomo_bilincut.files.formats import uncompressed
from pyomo_bilincut.files.read import read, read_model
from pyomo_bilincut.files.to_pyomo import plain_name

# What SCIP adds for the objective's constant and for its nonlinear part.
_ADDED = {"objconst", "objconstvar", "nlobjvar", "nonlinobjvar", "objcons", "nonlinobj"}
_NONLINEAR_ROW = re.compile(r"\[nonlinear\] <c(\d+)>: (?:\S+ <= )?(\S+) ")
_CONSTANT_FIRST = re.compile(r"^(-?[\d.]+(?:e[+-]\d+)?)([+-].*)")
_FUNCTIONS = {"abs": abs, "cos": cos, "exp": exp, "log": log, "sin": sin}
_FUNCTIONS |= {"signpower": lambda base, power: base * abs(base) ** (power - 1)}


def as_scip_read(model: Any, path: Path, constants_last: bool) -> Any:
    """A clone of a model from that file. A row that the user has changed stays as it is.

    In a PIP file a constant kept its place among the terms, which SCIP's print does not tell.
    """
    (scip, texts), listed, twin = _parsed(path), read_model(path), model.clone()
    named, unchanged, variables = _by_name(twin), _by_name(read(path)), scip.getVars()

    own = sorted((v for v in variables if v.name not in _ADDED), key=lambda v: v.getIndex())
    names = zip(own, listed.program.variable_names, strict=True)
    ours = {variable.name: named[Var, name] for variable, name in names}
    columns = [ours.get(variable.name, 0.0) for variable in variables]
    labels = [*zip(listed.sources, listed.program.row_names, strict=True)]
    labels = sorted(labels + [(row.source, row.name) for row in listed.nonlinear])
    keys = ((Constraint, label or f"R{source}") for source, label in labels)
    goal = next(key for key in unchanged if key[0] is Objective)

    for number, row in enumerate(scip.getConss()):
        key = goal if row.name in _ADDED else next(keys)
        if key not in named or str(named[key].expr) != str(unchanged[key].expr):
            continue
        if row.isLinear():
            parts = [w * ours.get(name, 1.0) for name, w in scip.getValsLinear(row).items()]
        else:
            text = _CONSTANT_FIRST.sub(r"\2+\1", texts[number]) if constants_last else texts[number]
            parts = [_expression(text.replace("+-", "-"), columns)]
        if key is goal:
            costs = [v.getObj() * ours[v.name] for v in variables if v.name in ours and v.getObj()]
            offset = [v.getObj() * v.getLbOriginal() for v in variables if "objconst" in v.name]
            parts = costs + parts + offset if constants_last else costs + offset + parts
            named[key].set_value(SumExpression(parts))
        else:
            sides = scip.getLhs(row), scip.getRhs(row)
            lower, upper = (None if scip.isInfinity(abs(side)) else side for side in sides)
            named[key].set_value((lower, SumExpression(parts), upper))
    return twin


def _by_name(model: Any) -> dict[tuple[type, str], Any]:
    parts = model.component_data_objects((Var, Constraint, Objective))
    return {(part.ctype, plain_name(part)): part for part in parts}


def _parsed(path: Path) -> tuple[Any, dict[int, str]]:
    """SCIP's model, and the print of each nonlinear row by its number."""
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.setParam("numerics/epsilon", 1e-13)
    with TemporaryDirectory() as folder:
        plain, printed = Path(folder, uncompressed(path).name.lower()), Path(folder, "print.cip")
        plain.write_text(decode(load(path)), encoding="utf-8")
        scip.readProblem(str(plain))
        scip.writeProblem(str(printed), genericnames=True, verbose=False)
        rows = _NONLINEAR_ROW.findall(printed.read_text(errors="replace"))
    return scip, {int(number): text for number, text in rows}


def _expression(text: str, columns: list[Any]) -> Any:
    """From a print such as `2*<x0>*(<x1>)^2-exp(<x0>)`, which holds no word of the file's."""
    # All numbers but exponents were floats.
    text = re.sub(r"(?<![\w.^])(?<!\^\(-)(?<!\de[+-])\d+(?![\d.e])", r"\g<0>.0", text)
    # Sums become calls, since Python cannot compile a chain of thousands of terms.
    text = f"({text})".replace("(", "(total(").replace(")", "))").replace(",", "),total(")
    text = re.sub(r"(?<=[\d)>])(?=[+-])", ",", text).replace("^", "**")
    words = _FUNCTIONS | {"x": columns, "total": lambda *terms: quicksum(terms)}
    return eval(re.sub(r"<x(\d+)>", r"x[\1]", text), {"__builtins__": {}}, words)
