"""A model from a Python file, found as `pyomo solve` finds it. This runs the file."""

from __future__ import annotations

import inspect
import runpy
import sys
import traceback
from pathlib import Path
from typing import Any

from pyomo.common.collections import Bunch
from pyomo.core import Model

from pyomo_bilincut.files.contents import decode, load
from pyomo_bilincut.files.formats import ContentError, naming


def run_script(path: Path, data: Path | None = None) -> Any:
    """The script's one model, its `model`, or what its `pyomo_create_model` returns.

    An abstract model is built from the `.dat` file `data`.
    """
    with naming(path):
        decode(load(path))
        saved = sys.argv, sys.path[:]
        sys.argv = [str(path)]
        sys.path.insert(0, str(path.resolve().parent))
        try:
            return _instance(path, data)
        finally:
            sys.argv, sys.path[:] = saved


def _instance(path: Path, data: Path | None) -> Any:
    try:
        model = _find_model(runpy.run_path(str(path), run_name="pyomo_model"))
        if not model.is_constructed():
            return model.create_instance(None if data is None else str(data))
        if data is not None:
            raise ContentError("its model is concrete, so it takes no --data")
        return model
    except ContentError:
        raise
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f"line {frame.lineno}: " for frame in frames if frame.filename == str(path)]
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        raise ContentError("".join(lines[-1:]) + cause) from error


def _find_model(names: dict[str, Any]) -> Any:
    found = {id(item): item for item in names.values() if isinstance(item, Model)}
    if isinstance(names.get("model"), Model):
        model = names["model"]
    elif create := names.get("pyomo_create_model"):
        model = create(*(Bunch() for _ in inspect.signature(create).parameters))
    elif len(found) > 1:
        raise ContentError("defines several models; call the one to use `model`")
    else:
        model = next(iter(found.values()), None)
    if not isinstance(model, Model):
        raise ContentError(
            "defines no Pyomo model; assign one to `model` at its top level, "
            "or return it from pyomo_create_model(options, model_options)"
        )
    return model
