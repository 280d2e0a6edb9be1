"""Drawn LP and MPS files mean the same to us as to the readers of Gurobi and SCIP."""

import math
import random

import pytest

import pyomo_bilincut as bc
from tests.files.samples import describe, saved

NAMES = ("a", "b(1)", "c_2", "d.e")


def number(draw):
    return draw.choice([draw.randint(-9, -1), draw.randint(1, 9), draw.uniform(-1e4, 1e4)])


def drawn_lp(draw, has_products):
    def body(halved=""):
        text = "".join(f" {number(draw):+} {name}" for name in draw.sample(NAMES, 3))
        products = f"{number(draw):+} a * {draw.choice(NAMES)} {number(draw):+} c_2 ^2"
        return text + (f"\n + [ {products} ]{halved}" if has_products else "")

    lines = [draw.choice(["Minimize", "Maximize"]), f" goal: {body(' / 2')}", "Subject To"]
    lines += [f" r{i}: {body()} {draw.choice(['<=', '>=', '='])} {number(draw)}" for i in range(4)]
    bounds = ["{} free", "{} <= 4", "-3 <= {} <= 1e30", "{} = 2", "-inf <= {} <= -1", "{} >= 1"]
    lines += ["Bounds", *(" " + draw.choice(bounds).format(name) for name in NAMES)]
    return "\n".join([*lines, "Generals", f" {draw.choice(NAMES)}", "End\n"])


def drawn_mps(draw, has_products):
    lines = ["NAME m", "OBJSENSE", draw.choice([" MIN", " MAX"]), "ROWS", " N goal"]
    lines += [*(f" {draw.choice('LGE')} r{i}" for i in range(4)), "COLUMNS"]
    for name in NAMES:
        column = [f" {name} {row} {number(draw)}" for row in ("goal", "r0", "r1", "r2", "r3")]
        marked = [" M 'MARKER' 'INTORG'", *column, " M 'MARKER' 'INTEND'"]
        lines += draw.choice([column, marked])
    lines += ["RHS", *(f" rhs {row} {number(draw)}" for row in ("goal", "r0", "r1", "r2"))]
    if not has_products:  # Gurobi would add a variable for each range.
        lines += ["RANGES", *(f" rng r{i} {number(draw)}" for i in range(3))]
    bounds = ["FR b {}", "UP b {} 4", "LO b {} -3", "FX b {} 2", "BV b {}", "UI b {} 7"]
    lines += ["BOUNDS", *(" " + draw.choice(bounds).format(name) for name in NAMES[1:])]
    if has_products:
        lines += ["QUADOBJ", f" a a {number(draw)}", f" a c_2 {number(draw)}", "QCMATRIX r1"]
        lines += [f" a d.e {(value := number(draw))}", f" d.e a {value}", f" a a {number(draw)}"]
    return "\n".join([*lines, "ENDATA\n"])


def limits(*sides):
    return [None if abs(side) >= 1e20 else side for side in sides]


def by_gurobi(path):
    import gurobipy

    def terms(expression):
        found = {}
        expression = gurobipy.QuadExpr(expression)
        for value, *factors in (*expression.getLinExpr().linTerms(), *expression.quadTerms()):
            key = "*".join(sorted(factor.VarName for factor in factors))
            found[key] = found.get(key, 0) + value
        return pytest.approx(found)

    m = gurobipy.read(str(path), gurobipy.Env(params={"OutputFlag": 0}))
    found = {("var", v.VarName): (*limits(v.LB, v.UB), v.VType != "C") for v in m.getVars()}
    rows = [(c.ConstrName, m.getRow(c), c.Sense, c.RHS) for c in m.getConstrs()]
    rows += [(c.QCName, m.getQCRow(c), c.QCSense, c.QCRHS) for c in m.getQConstrs()]
    for name, body, sense, side in rows:
        lower, upper = limits(
            math.inf if sense == "<" else side, math.inf if sense == ">" else side
        )
        found["row", name] = lower, terms(body), upper
    return found | {("objective", "goal"): (m.ModelSense > 0, terms(m.getObjective()), m.ObjCon)}


def by_scip(path):
    import pyscipopt

    m = pyscipopt.Model()
    m.hideOutput()
    m.readProblem(str(path))
    found = {
        ("var", v.name): (*limits(v.getLbOriginal(), v.getUbOriginal()), v.vtype() != "CONTINUOUS")
        for v in m.getVars()
    }
    for row in m.getConss():
        lower, upper = limits(m.getLhs(row), m.getRhs(row))
        found["row", row.name] = lower, m.getValsLinear(row), upper
    costs = {v.name: v.getObj() for v in m.getVars() if v.getObj()}
    goal = m.getObjectiveSense() == "minimize", costs, m.getObjoffset()
    return found | {("objective", "goal"): goal}


@pytest.mark.parametrize("judge", [by_gurobi, by_scip])
@pytest.mark.parametrize(("extension", "drawn"), [("lp", drawn_lp), ("mps", drawn_mps)])
def test_a_solver_reads_the_same_model(tmp_path, extension, drawn, judge):
    for seed in range(25):
        path = saved(tmp_path, f"m.{extension}", drawn(random.Random(seed), judge is by_gurobi))
        assert describe(bc.read(path)) == judge(path)
