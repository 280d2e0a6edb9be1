import re
import subprocess
import sys
import textwrap
from collections import Counter
from pathlib import Path


def run(code):
    subprocess.run([sys.executable, "-c", textwrap.dedent(code)], check=True)


def test_the_package_loads_no_solver_and_no_numba():
    run("""
        import sys, pyomo_bilincut
        heavy = {"gurobipy", "pyscipopt", "highspy", "clarabel", "numba", "scipy"}
        assert not heavy & set(sys.modules)
    """)


def test_the_cut_loop_spares_scipy_stats_and_pyomo_still_gets_it():
    run("""
        import sys, pyomo.environ
        import pyomo_bilincut.relaxation.first_order
        assert "scipy.sparse" in sys.modules and "scipy.stats" not in sys.modules
        from pyomo.common.dependencies import scipy, scipy_available
        assert scipy_available and scipy.stats.norm.cdf(0) == 0.5
    """)


def test_no_class_name_is_defined_twice():
    files = (Path(__file__).parents[1] / "pyomo_bilincut").rglob("*.py")
    texts = (file.read_text(encoding="utf-8") for file in files)
    names = Counter(name for text in texts for name in re.findall(r"^class (\w+)", text, re.M))
    assert names and [name for name, count in names.items() if count > 1] == []
