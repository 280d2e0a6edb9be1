"""What users pickle: versioned records, which name no class but through this module.

Versions 1 to 3 pickled our internal classes instead. Their names still resolve: to the record that
took the class's place, or else to a bare holder of its attributes, which a migration reads.
"""

from __future__ import annotations

import sys
from dataclasses import fields
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

from pyomo_bilincut.errors import BilincutError

VERSION = 4
# The module of each class that is stored. One that moves needs only its line changed.
HOMES = {
    "Advice": "diagnosis.advice",
    "Assumptions": "modeling.assumptions",
    "Comparison": "solving.result",
    "Conflict": "diagnosis.conflict",
    "Cut": "modeling.reporting.cut_text",
    "CutBlock": "modeling.forms.cut_block",
    "FileError": "files.formats",
    "Interrupted": "solving.result",
    "Ledger": "modeling.forms.cut_block",
    "NearestMiss": "modeling.solution",
    "PresolveReport": "plugin.presolving.application",
    "Report": "modeling.reporting.report",
    "Result": "solving.result",
    "Row": "modeling.reporting.reasons",
    "Solution": "modeling.solution",
    "Tally": "core.statistics",
    "Tightening": "modeling.reporting.report",
}
# The names that pickles of versions 1 to 3 hold, by module. This table never changes.
_RELEASED = {
    "core.cuts": "ConicCut Factor LinearCut",
    "core.functions": "Links",
    "core.program": "QuadraticProgram",
    "core.rows": "Rows",
    "core.statistics": "Tally",
    "diagnosis.advice": "Advice",
    "diagnosis.conflict": "Conflict",
    "files.formats": "FileError",
    "modeling.components": "Names",
    "modeling.cut_block": "CutBlock Ledger",
    "modeling.cut_text": "Cut",
    "modeling.extraction": "Extraction",
    "modeling.forms.cut_block": "CutBlock Ledger",
    "modeling.intake.auxiliaries": "Auxiliary VariableNames",
    "modeling.intake.components": "Names",
    "modeling.intake.extraction": "Extraction Factorisation",
    "modeling.reasons": "Row",
    "modeling.report": "Report Tightening",
    "modeling.reporting.cut_text": "Cut",
    "modeling.reporting.reasons": "Row",
    "modeling.reporting.report": "Report Tightening",
    "modeling.snapshot": "Snapshot WholeSnapshot",
    "relaxation.program": "QuadraticProgram Rows",
    "relaxation.strengthening": "ConicCut Factor LinearCut",
    "solvers.result": "Comparison Interrupted Result",
    "solving.presolving.application": "PresolveReport",
    "solving.result": "Comparison Interrupted Result",
    "solving.solutions": "Solution",
}


class Record:
    """A dataclass that is stored as its name, the version and its fields.

    A field that is added later needs a plain default, which older pickles then have.
    """

    def __reduce_ex__(self: Any, protocol: Any) -> Any:
        if type(self).__name__ not in HOMES:  # A user's subclass.
            return object.__reduce_ex__(self, protocol)
        state = {field.name: getattr(self, field.name) for field in fields(self)}
        return blank, (type(self).__name__, VERSION), state


def blank(name: str, version: int) -> Any:
    """The instance that a pickle then fills."""
    if version > VERSION:
        raise BilincutError(
            f"This pickle is of version {version}, and this release reads up to version {VERSION}. "
            "Upgrade pyomo_bilincut."
        )
    return object.__new__(_stored_class(name))


def _stored_class(name: str) -> type:
    return getattr(import_module(f"{__package__}.{HOMES[name]}"), name)


class Retired(tuple[Any, ...]):
    """An instance of a class that is gone: its attributes, or its items if it was a tuple."""

    def __new__(cls, *items: Any) -> Retired:
        return super().__new__(cls, items)

    def __getnewargs__(self) -> tuple[Any, ...]:
        return tuple(self)


def _released_class(path: str, name: str) -> type:
    if name not in _RELEASED.get(path, "").split():
        raise AttributeError(f"module '{__package__}.{path}' has no attribute {name!r}")
    return _stored_class(name) if name in HOMES else Retired


class _ReleasedModules:
    """An importer that lets each released module answer for its names, even once it is gone."""

    def find_spec(self, name: str, folders: Any, *_: Any) -> ModuleSpec | None:
        package, _dot, path = name.partition(".")
        if package != __package__ or not any(f"{old}.".startswith(f"{path}.") for old in _RELEASED):
            return None
        spec: Any = PathFinder.find_spec(name, folders)
        if spec is None or spec.loader is None:
            return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        spec.loader.create_module = self.create_module
        return spec

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        module = ModuleType(spec.name)
        vars(module)["__getattr__"] = partial(_released_class, spec.name.partition(".")[2])
        return module

    def exec_module(self, module: ModuleType) -> None:
        """One that is gone has no code."""


# Ahead of Python's own importers, and behind any that a bundled program brings.
sys.meta_path.insert(sys.meta_path.index(PathFinder), _ReleasedModules())
