"""Use the package as it is after a plain install. `make wheel` runs this.

The test extras bring other packages along, which can hide a dependency that is not declared. So
this needs no pytest, and each program is a process of its own, away from the checkout.
"""

import json
import re
import shutil
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
COMMAND = shutil.which("bilincut", path=Path(sys.executable).parent)

EVERY_MODULE = """
import importlib, pkgutil, sys, pyomo_bilincut as bc
assert bc.__file__.startswith(sys.prefix), bc.__file__
for module in pkgutil.walk_packages(bc.__path__, "pyomo_bilincut."):
    if not module.name.endswith("__main__"):
        importlib.import_module(module.name)
"""
GUROBI_FIRST = """
import gurobipy
import pyomo_bilincut as bc
m = gurobipy.Model()
a, b = m.addVar(ub=6, name="a"), m.addVar(ub=6, name="b")
m.addConstr(a * b >= 9)
m.setObjective(a + b)
m.write("model.lp")
assert abs(bc.solve(bc.read("model.lp")).objective - 6) < 1e-3
"""
# The quotient has no value while the unit is off, which calls for gdp.hull.
DISJUNCTS = """
import pyomo.environ as pyo
from pyomo.gdp import Disjunction
model = m = pyo.ConcreteModel()
m.feed, m.product, m.bought = (pyo.Var(bounds=(0, 4)) for _ in range(3))
m.unit = Disjunction(expr=[[m.product / m.feed <= 2, m.feed >= 1], [m.feed == 0, m.product == 0]])
m.market = Disjunction(expr=[[m.bought >= 1], [m.bought == 0]])
on, buying = m.unit.disjuncts[0].indicator_var, m.market.disjuncts[0].indicator_var
m.rule = pyo.LogicalConstraint(expr=on.implies(buying))
m.demand = pyo.Constraint(expr=m.product + m.bought >= 4)
m.cost = pyo.Objective(expr=m.feed + 3 * m.bought)
if __name__ == "__main__":
    import pyomo_bilincut as bc
    assert bc.bound(m).bound <= 4.5 + 1e-3
    result = bc.solve(m, solver="scip")
    assert result.status == "optimal" and abs(result.objective - 4.5) < 1e-3, result
    results = pyo.SolverFactory("bilincut").solve(m, suffixes=["dual"])
    assert pyo.check_optimal_termination(results) and m.demand in m.dual
    pyo.TransformationFactory("bilincut.hull").apply_to(m)
"""
# With no guard around the script. One task dies, one hangs, and the last imports SciPy.
WORKERS = """
from pyomo_bilincut.running.runner import run_all
dies, works = "import os; os._exit(7)", "import scipy.linalg"
hangs = "import time, pyomo_bilincut.running.processes as p\\nwith p.watched(1): time.sleep(600)"
outcomes = dict(run_all(exec, [dies, hangs, works], jobs=2))
assert "exit code 7" in outcomes[dies].message and "hung" in outcomes[hangs].message, outcomes
assert outcomes[works] is None
"""
ABSTRACT = """
import pyomo.environ as pyo
model = pyo.AbstractModel()
model.need, model.x = pyo.Param(), pyo.Var([1, 2], bounds=(0, 6))
model.row = pyo.Constraint(rule=lambda m: m.x[1] * m.x[2] >= m.need)
model.cost = pyo.Objective(rule=lambda m: m.x[1] + m.x[2])
"""


def python(folder, name, program):
    print(name, flush=True)
    Path(folder, name).write_text(program, encoding="utf-8")
    subprocess.run([sys.executable, "-I", name], cwd=folder, check=True, timeout=300)


def command(folder, line):
    print("bilincut", line, flush=True)
    words = [COMMAND, *line.split(), "--json"]
    return json.loads(subprocess.check_output(words, cwd=folder, timeout=300))


def require_optimum(result, value):
    assert result["status"] == "optimal" and abs(result["objective"] - value) < 1e-3, result


def main(folder):
    assert not find_spec("pytest"), "Run this in an environment that holds only the package."
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    blocks = re.findall(r"^```python\n(.*?)^```", readme, re.M | re.S)
    assert blocks
    python(folder, "every_module.py", EVERY_MODULE)
    python(folder, "readme.py", "\n".join(blocks))
    python(folder, "gurobi_first.py", GUROBI_FIRST)
    python(folder, "disjuncts.py", DISJUNCTS)
    python(folder, "workers.py", WORKERS)

    require_optimum(command(folder, "solve disjuncts.py"), 4.5)
    assert command(folder, "strengthen model.lp -o strong.nl")["cuts"] > 0
    require_optimum(command(folder, "solve strong.nl --solver scip"), 6)
    require_optimum(command(folder, "compare model.lp --csv study.csv")["strengthened"], 6)
    Path(folder, "abstract.py").write_text(ABSTRACT)
    Path(folder, "need.dat").write_text("param need := 9;\n")
    require_optimum(command(folder, "solve abstract.py --data need.dat"), 6)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(scratch)
