"""The module paths of earlier releases, which users' pickles and programs hold.

An old path imports as a module that looks each name up in its present home.
"""

from __future__ import annotations

import sys
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# From each old module to those that hold its names now. An old package has none.
_HOMES = {
    "core.functions": ("core.univariate",),
    "modeling.components": ("modeling.intake.components",),
    "modeling.cut_block": ("modeling.forms.cut_block",),
    "modeling.cut_text": ("modeling.reporting.cut_text",),
    "modeling.extraction": ("modeling.intake.extraction",),
    "modeling.reasons": ("modeling.reporting.reasons",),
    "modeling.report": ("modeling.reporting.report",),
    "relaxation.program": ("core.program", "core.rows"),
    "relaxation.strengthening": (
        "core.cuts",
        "core.parameters",
        "core.statistics",
        "core.strengthening",
    ),
    "solvers": (),
    "solvers.bound": ("solving.bound",),
    "solvers.result": ("solving.result",),
    "solvers.solve": ("solving.api",),
}


class _Finder:
    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        package, _dot, path = name.partition(".")
        is_ours = package == __package__ and path in _HOMES
        if not is_ours:
            return None
        return ModuleSpec(name, self, is_package=not _HOMES[path])  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        path = module.__name__.partition(".")[2]
        if not _HOMES[path]:
            vars(module)["__getattr__"] = partial(_submodule, path)
        for home in _HOMES[path]:
            names = vars(import_module(f"{__package__}.{home}"))
            vars(module).update({key: names[key] for key in names if not key.startswith("__")})
        if path == "core.functions":
            vars(module)["Links"] = module.UnivariateConstraints


def _submodule(package: str, name: str) -> ModuleType:
    if f"{package}.{name}" not in _HOMES:
        raise AttributeError(f"module '{__package__}.{package}' has no attribute {name!r}")
    return import_module(f"{__package__}.{package}.{name}")


def install() -> None:
    sys.meta_path.append(_Finder())
    # `except pyomo_bilincut.solvers.result.Interrupted` needed no import of its own.
    import_module(f"{__package__}.solvers")
