import subprocess
import sys

import pytest

PROGRAM = """
import contextlib, logging, os, subprocess, sys, threading
import pyscipopt
from pyomo_bilincut.core.muting import muted

def make_noise():
    model = pyscipopt.Model()
    model.hideOutput()
    with contextlib.suppress(ValueError):
        model.setParam("limits/gap", -1)  # SCIP prints an error.
    model.setParams({"numerics/feastol": 1e-13, "presolving/maxrounds": 0})  # Its LP solver warns.
    x, y = model.addVar(obj=1), model.addVar(obj=1)
    model.addCons(x + 2 * y >= 1)
    model.addCons(2 * x + y >= 1)
    model.optimize()

def speak():
    go.wait()
    print("print", flush=True)
    os.write(1, b"descriptor\\n")
    subprocess.run([sys.executable, "-c", "print('child')"])
    logging.error("logged")

logging.basicConfig(format="%(message)s")
with muted():
    make_noise()
go = threading.Event()
(other := threading.Thread(target=speak)).start()
with muted():
    make_noise()
    go.set()
    other.join()
print("afterwards", file=sys.stderr, flush=True)
make_noise()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="Elsewhere a stray line of SCIP's may show.")
def test_scip_is_quiet_and_other_threads_are_heard():
    done = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True)
    assert done.stdout.split()[:3] == ["print", "descriptor", "child"]
    during, afterwards = done.stderr.split("afterwards")
    assert during == "logged\n" and "ERROR" in afterwards and "tolerance" in afterwards
