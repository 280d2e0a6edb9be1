"""Running the command, and the model files that its tests use."""

import json
import subprocess
import sys

from pyomo_bilincut.cli import main
from pyomo_bilincut.files.write import write
from tests.models import separable

COMMAND = [sys.executable, "-m", "pyomo_bilincut"]

# McCormick gives 1/2, and the optimum is 1. The second row has an unbounded variable.
SMALL = """Minimize
 cost: x[red] + =y
Subject To
 cover[bold]: [ x[red] * =y ] >= 0.25
 =open(1): [ u * v ] >= 1
Bounds
 x[red] <= 1
 =y <= 1
 u free
 v free
End
"""

SCRIPT = """import os
import pyomo.environ as pyo
print("a script's print")
os.write(1, b"a library's banner\\n")
model = pyo.ConcreteModel()
model.x = pyo.Var([1, 2], bounds=(0, 1))
model.row = pyo.Constraint(expr=model.x[1] * model.x[2] >= 0.25)
model.cost = pyo.Objective(expr=model.x[1] + model.x[2])
"""


def run(capfd, *words):
    """The exit code, standard output and standard error."""
    capfd.readouterr()
    code = main([str(word) for word in words])
    return code, *capfd.readouterr()


def run_json(capfd, *words):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    code, out, _ = run(capfd, *words, "--json")
    return code, json.loads(out, parse_constant=refuse)


def start(*words, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen([*COMMAND, *map(str, words)], text=True, **pipes | options)


def hard_file(folder):
    """A model that no solver finishes in minutes."""
    write(separable(size=95, terms=12, mixed=True), folder / "hard.lp")
    return folder / "hard.lp"
