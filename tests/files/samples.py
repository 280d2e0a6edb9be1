"""One small model in every format, and a description of a model that a test can compare."""

import pyomo.environ as pyo
import pytest
from pyomo.repn import generate_standard_repn

import pyomo_bilincut as bc
from pyomo_bilincut.files.to_pyomo import plain_name

LP = """\\ A blend
Maximize
 profit: 1.5 x[red] - 2 y + n + 7 + [ 6 x[red] * y ] / 2
Subject To
 mix: y + [ 2 x[red] * y - y ^ 2 ] >= -0.25
 span: 1 <= x[red] + n <= 3.5
 link: b - n + f = 0
Bounds
 -1 <= x[red] <= 2
 y <= 1.25
 n <= 4
 f free
Generals
 n
Binaries
 b
End
"""

MPS = """* A blend
NAME          blend
OBJSENSE
    MAX
ROWS
 N  profit
 G  mix
 G  span
 E  link
COLUMNS
    x[red]    profit    1.5            span      1
    y         profit    -2             mix       1
    MARKER    'MARKER'                 'INTORG'
    n         profit    1              span      1
    n         link      -1
    b         link      1
    MARKER    'MARKER'                 'INTEND'
    f         link      1
RHS
    rhs       profit    -7             mix       -0.25
    rhs       span      1
RANGES
    rng       span      2.5
BOUNDS
 LO bnd       x[red]    -1
 UP bnd       x[red]    2
 UP bnd       y         1.25
 UP bnd       n         4
 BV bnd       b
 FR bnd       f
QUADOBJ
    x[red]    y         3
QCMATRIX   mix
    x[red]    y         1
    y         x[red]    1
    y         y         -1
ENDATA
"""

PIP = LP.replace("[ 6 x[red] * y ] / 2", "3 x[red] y").replace(
    "[ 2 x[red] * y - y ^ 2 ]", "2 x[red] * y - y^2"
)

OSIL = """<?xml version="1.0" encoding="UTF-8"?>
<osil xmlns="os.optimizationservices.org">
<!-- A blend -->
<instanceHeader><name>blend</name></instanceHeader>
<instanceData>
<variables numberOfVariables="5">
 <var name="x[red]" lb="-1" ub="2"/><var name="y" ub="1.25"/><var name="n" type="I" ub="4"/>
 <var name="b" type="B" ub="1"/><var name="f" lb="-INF"/>
</variables>
<objectives numberOfObjectives="1">
 <obj name="profit" maxOrMin="max" constant="7" numberOfObjCoef="3">
  <coef idx="0">1.5</coef><coef idx="1">-2</coef><coef idx="2">1</coef>
 </obj>
</objectives>
<constraints numberOfConstraints="3">
 <con name="mix" lb="-0.25"/><con name="span" lb="1" ub="3.5"/><con name="link" lb="0" ub="0"/>
</constraints>
<linearConstraintCoefficients numberOfValues="6">
 <start><el>0</el><el>1</el><el>3</el><el>6</el></start>
 <colIdx><el>1</el><el>0</el><el>2</el><el mult="3" incr="1">2</el></colIdx>
 <value><el mult="3">1</el><el>-1</el><el mult="2">1</el></value>
</linearConstraintCoefficients>
<quadraticCoefficients numberOfQuadraticTerms="3">
 <qTerm idx="-1" idxOne="0" idxTwo="1" coef="3"/>
 <qTerm idx="0" idxOne="0" idxTwo="1" coef="2"/><qTerm idx="0" idxOne="1" idxTwo="1" coef="-1"/>
</quadraticCoefficients>
</instanceData>
</osil>
"""

QPLIB = """! A blend
QPLIB_blend
QGQ
maximize
5 # variables
3 # rows
1 # products in the objective
2 1 6.0
0.0 # default cost
3
1 1.5
2 -2.0
3 1.0
7.0 # constant
2 # products in rows
1 2 1 4.0
1 2 2 -2.0
6 # linear terms in rows
1 2 1.0
2 1 1.0
2 3 1.0
3 3 -1.0
3 4 1.0
3 5 1.0
1.79769313486232E+308 # infinity
0.0 # lower sides
2
1 -0.25
2 1.0
1.79769313486232E+308 # upper sides
2
2 3.5
3 0.0
0.0 # lower bounds
2
1 -1.0
5 -1.79769313486232E+308
1.79769313486232E+308 # upper bounds
4
1 2.0
2 1.25
3 4.0
4 1.0
0 # types
2
3 1
4 1
0.0 # start
0
0.0 # duals of rows
0
0.0 # duals of bounds
0
5 # names of variables
1 x[red]
2 y
3 n
4 b
5 f
3 # names of rows
1 mix
2 span
3 link
"""

TEXTS = {"lp": LP, "mps": MPS, "pip": PIP, "osil": OSIL}
# At x[red] = 2, y = 1.25, n = 1.
OPTIMUM = 16.0


def blend():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(["red"], bounds=(-1, 2))
    m.y = pyo.Var(bounds=(0, 1.25))
    m.n = pyo.Var(within=pyo.Integers, bounds=(0, 4))
    m.b = pyo.Var(within=pyo.Binary)
    m.f = pyo.Var()
    x = m.x["red"]
    m.profit = pyo.Objective(expr=1.5 * x - 2 * m.y + m.n + 7 + 3 * x * m.y, sense=pyo.maximize)
    m.mix = pyo.Constraint(expr=m.y + 2 * x * m.y - m.y**2 >= -0.25)
    m.span = pyo.Constraint(expr=(1, x + m.n, 3.5))
    m.link = pyo.Constraint(expr=m.b - m.n + m.f == 0)
    return m


def describe(model):
    """Every variable, row and objective of a quadratic model, by the name that its file gave it."""

    def terms(expression):
        form = generate_standard_repn(expression)
        assert form.nonlinear_expr is None
        found = {}
        factors = [(v,) for v in form.linear_vars] + list(form.quadratic_vars)
        for group, value in zip(factors, [*form.linear_coefs, *form.quadratic_coefs], strict=True):
            key = "*".join(sorted(map(plain_name, group)))
            found[key] = found.get(key, 0) + value
        return found, form.constant

    description = {}
    for v in model.component_data_objects(pyo.Var):
        description["var", plain_name(v)] = (*v.bounds, v.is_integer())
    for row in model.component_data_objects(pyo.Constraint):
        body, constant = terms(row.body)
        sides = [None if side is None else side - constant for side in (row.lb, row.ub)]
        description["row", plain_name(row)] = (sides[0], body, sides[1])
    for goal in model.component_data_objects(pyo.Objective):
        description["objective", plain_name(goal)] = (goal.is_minimizing(), *terms(goal.expr))
    return description


def refusal(path):
    with pytest.raises(bc.BilincutError) as caught:
        bc.read(path)
    message = str(caught.value)
    assert message.startswith(f"{path}: ") and "\n" not in message
    return message.removeprefix(f"{path}: ")


def saved(folder, name, content):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def nl_file(folder, model):
    path = folder / "m.nl"
    model.write(str(path), io_options={"symbolic_solver_labels": True})
    return path


EXPECTED = describe(blend())
