import subprocess
import sys

from pyomo_bilincut import theory


def test_the_import_is_light():
    code = "import sys, pyomo_bilincut.theory; print({'numba', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_public_names_resolve_and_others_do_not():
    assert all(callable(getattr(theory, name)) and name in dir(theory) for name in theory.__all__)
    assert not hasattr(theory, "missing")
