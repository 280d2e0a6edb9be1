"""One model, built in each program and written by it, with the names and the sense of a test.

a + 3 b - c + 2 d + 7, less the products (a d + d^2) where a program takes them
a + b in [1, 4.5];  b + c >= 3;  a d + b <= 0.5 where a program takes it
a integer in [0, inf);  b in [0, 2.5];  c integer in [2, 9];  d in [-3, -1]
"""

import math

import pyomo.environ as pyo
import pytest

PLAIN = ("a", "b", "c", "d")
LOWER, UPPER = (0, 0, 2, -3), (math.inf, 2.5, 9, -1)
INTEGER = (True, False, True, False)
COSTS, CONSTANT = (1, 3, -1, 2), 7


def linear(x):
    return sum(cost * variable for cost, variable in zip(COSTS, x, strict=True)) + CONSTANT


def products(x):
    return x[0] * x[3] + x[3] * x[3]


def by_pyomo(path, names, maximize):
    m = pyo.ConcreteModel()
    for name, lower, upper, integer in zip(names, LOWER, UPPER, INTEGER, strict=True):
        domain = pyo.Integers if integer else pyo.Reals
        m.add_component(name, pyo.Var(bounds=(lower, upper), within=domain))
    a, b, c, d = x = [m.component(name) for name in names]
    goal = linear(x) - products(x)
    m.goal = pyo.Objective(expr=goal, sense=pyo.maximize if maximize else pyo.minimize)
    m.span = pyo.Constraint(expr=(1, a + b, 4.5))
    m.need = pyo.Constraint(expr=b + c >= 3)
    m.mix = pyo.Constraint(expr=a * d + b <= 0.5)
    m.write(path, io_options={"symbolic_solver_labels": True})


def by_gurobi(path, names, maximize):
    import gurobipy

    m = gurobipy.Model(env=gurobipy.Env(params={"OutputFlag": 0}))
    a, b, c, d = x = [
        m.addVar(lower, upper, vtype="I" if integer else "C", name=name)
        for name, lower, upper, integer in zip(names, LOWER, UPPER, INTEGER, strict=True)
    ]
    m.setObjective(linear(x) - products(x), -1 if maximize else 1)
    m.addRange(a + b, 1, 4.5, "span")
    m.addConstr(b + c >= 3, names[0]).Lazy = 2
    m.addConstr(a * d + b <= 0.5, names[1])
    m.write(path)


def by_cplex(path, names, maximize):
    m = pytest.importorskip("cplex").Cplex()
    m.set_warning_stream(None)
    m.parameters.read.fileencoding.set("UTF-8")
    m.objective.set_sense(-1 if maximize else 1)
    types = ["I" if integer else "C" for integer in INTEGER]
    names, upper = list(names), [min(side, 1e20) for side in UPPER]
    m.variables.add(list(COSTS), list(LOWER), upper, types, names)
    m.objective.set_offset(CONSTANT)
    m.objective.set_quadratic_coefficients([(0, 3, -1), (3, 3, -2)])
    m.linear_constraints.add([[[0, 1], [1, 1]]], "R", [1], [3.5], ["span"])
    m.linear_constraints.advanced.add_lazy_constraints([[[1, 2], [1, 1]]], "G", [3], names[:1])
    m.quadratic_constraints.add([[1], [1]], [[0], [3], [1]], "L", 0.5, names[1])
    m.write(path)


def by_xpress(path, names, maximize):
    xpress = pytest.importorskip("xpress")
    m = xpress.problem()
    a, b, c, d = x = [
        m.addVariable(name, lower, min(upper, 1e20), vartype=xpress.integer if integer else 0)
        for name, lower, upper, integer in zip(names, LOWER, UPPER, INTEGER, strict=True)
    ]
    sense = xpress.maximize if maximize else xpress.minimize
    m.setObjective(linear(x) - products(x), sense=sense)
    m.addConstraint(xpress.constraint(body=a + b, lb=1, ub=4.5, name="span"))
    m.addConstraint(xpress.constraint(b + c >= 3, name=names[0]))
    m.addConstraint(xpress.constraint(a * d + b <= 0.5, name=names[1]))
    m.loadDelayedRows([1])
    m.writeProb(path, "l" if path.endswith(".lp") else "")


def by_scip(path, names, maximize):
    import pyscipopt

    m = pyscipopt.Model()
    m.hideOutput()
    a, b, c, d = x = [
        m.addVar(name, "I" if integer else "C", lower, min(upper, 1e20))
        for name, lower, upper, integer in zip(names, LOWER, UPPER, INTEGER, strict=True)
    ]
    m.setObjective(linear(x), "maximize" if maximize else "minimize")
    m.addCons(1 <= (a + b <= 4.5), "span")  # noqa: SIM300
    m.addCons(b + c >= 3, names[0])
    m.addCons(a * d + b <= 0.5, names[1])
    m.writeProblem(path, verbose=False)


def by_highs(path, names, maximize):
    import highspy

    m = highspy.Highs()
    m.silent()
    for name, lower, upper, integer, cost in zip(names, LOWER, UPPER, INTEGER, COSTS, strict=True):
        m.addVariable(lower, upper, cost, highspy.HighsVarType(int(integer)), name)
    m.addVariable(-math.inf, math.inf, name="unused")
    m.changeObjectiveSense(highspy.ObjSense(-1 if maximize else 1))
    m.changeObjectiveOffset(CONSTANT)
    m.passHessian(5, 2, 1, [0, 1, 1, 1, 2, 2], [3, 3], [-1, -2])
    m.addRow(1, 4.5, 2, [0, 1], [1, 1])
    m.addRow(3, math.inf, 2, [1, 2], [1, 1])
    m.writeModel(path)


def by_pulp(path, names, maximize):
    pulp = pytest.importorskip("pulp")
    m = pulp.LpProblem("plan", pulp.LpMaximize if maximize else pulp.LpMinimize)
    a, b, c, _ = x = [
        pulp.LpVariable(name, lower, None if upper == math.inf else upper, kind)
        for name, lower, upper, integer in zip(names, LOWER, UPPER, INTEGER, strict=True)
        for kind in ["Integer" if integer else "Continuous"]
    ]
    m += linear(x) - CONSTANT
    m += a + b >= 1
    m += a + b <= 4.5
    m += b + c >= 3, names[0]
    (m.writeLP if path.endswith(".lp") else m.writeMPS)(path)


def optimum(write, maximize):
    """By trying each whole a and c. Then b is at an end of its range, and d on a fine grid."""
    values = []
    for a in range(5):
        for c in range(2, 10):
            for d in (step / 24 - 3 for step in range(49)):
                least, most = max(0, 1 - a, 3 - c), min(2.5, 4.5 - a)
                if write not in (by_highs, by_pulp):
                    most = min(most, 0.5 - a * d)
                if least <= most:
                    x = (a, most if maximize else least, c, d)
                    values.append(linear(x) - (0 if write in (by_scip, by_pulp) else products(x)))
    return (max if maximize else min)(values) - (CONSTANT if write is by_pulp else 0)
