"""SciPy, imported without the second that Pyomo would add to it.

Pyomo watches for the import of `scipy`, and then loads `scipy.stats` and more. Going past its
finder loses nothing: Pyomo still loads them when it first uses scipy itself.
"""

import sys
from importlib.machinery import PathFinder
from importlib.util import module_from_spec

from pyomo_bilincut.arrays import Floats


def _import_scipy_alone() -> None:
    spec = None if "scipy" in sys.modules else PathFinder.find_spec("scipy")
    if spec is None or spec.loader is None:
        return
    sys.modules["scipy"] = module = module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except BaseException:
        del sys.modules["scipy"]
        raise


_import_scipy_alone()

from scipy import sparse  # noqa: E402

__all__ = ["nonnegative_fit", "sparse"]


def nonnegative_fit(matrix: Floats, target: Floats) -> Floats:
    """Least squares with no negative weight. Its import is slow."""
    from scipy.optimize import nnls

    return nnls(matrix, target)[0]
