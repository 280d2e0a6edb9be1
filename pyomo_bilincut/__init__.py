"""Lifted bilinear cuts for Pyomo. Importing this registers its solver and transformations."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pyomo_bilincut import stored as stored
from pyomo_bilincut.errors import BilincutError
from pyomo_bilincut.modeling import transformations as transformations
from pyomo_bilincut.plugin import presolve as _presolve  # noqa: F401
from pyomo_bilincut.plugin import solver as _solver  # noqa: F401

if TYPE_CHECKING:
    from pyomo_bilincut.files.read import read
    from pyomo_bilincut.modeling.blocks import check, report
    from pyomo_bilincut.modeling.lift.lifting import lift
    from pyomo_bilincut.modeling.reporting.report import Report
    from pyomo_bilincut.modeling.solution import Solution
    from pyomo_bilincut.solving.api import compare, solve
    from pyomo_bilincut.solving.bound import bound
    from pyomo_bilincut.solving.result import Comparison, Interrupted, Result

__version__ = "0.1.0"

__all__ = [
    "BilincutError",
    "Comparison",
    "Interrupted",
    "Report",
    "Result",
    "Solution",
    "bound",
    "check",
    "compare",
    "lift",
    "read",
    "report",
    "solve",
]

# Loaded on first use: the `pyomo` command imports this package every time it starts.
_HOMES = {
    "Comparison": "solving.result",
    "Interrupted": "solving.result",
    "Solution": "modeling.solution",
    "Report": "modeling.reporting.report",
    "Result": "solving.result",
    "bound": "solving.bound",
    "check": "modeling.blocks",
    "compare": "solving.api",
    "lift": "modeling.lift.lifting",
    "read": "files.read",
    "report": "modeling.blocks",
    "solve": "solving.api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
