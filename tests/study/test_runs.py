import psutil

from pyomo_bilincut.running.runner import run_all
from pyomo_bilincut.study.runs import Source, StudyRun, perform
from tests.cli.running import SCRIPT
from tests.files.samples import saved

# The model comes with a solver whose program never ends.
HANGING = """
import pathlib, subprocess, sys
import pyomo_bilincut as bc

def compare(*arguments, **options):
    program = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
    pathlib.Path(__file__).with_suffix(".pid").write_text(str(program.pid))
    program.wait()

bc.compare = compare
"""


def test_a_solver_that_hangs_is_ended_and_the_study_goes_on(tmp_path):
    def run(name, text, time_limit, grace):
        path = saved(tmp_path, name, text)
        settings = {"solver": "scip", "cuts": None, "time_limit": time_limit}
        return StudyRun(path, Source.of(path, None), 0, settings, grace)

    runs = [run("hangs.py", SCRIPT + HANGING, 0.01, 0.5), run("solves.py", SCRIPT, 1e9, 30)]
    outcomes = dict(run_all(perform, runs))
    assert "the solver hung" in outcomes[runs[0]].message
    assert outcomes[runs[1]].baseline.status == "optimal"
    pid = int((tmp_path / "hangs.pid").read_text())
    assert not psutil.pid_exists(pid) or psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
